"""Builds the command, makes tables, and runs and times jobs on the CPU, on GPUs or on the simulator."""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
# A run that takes longer is stopped, and shown as not finished.
LIMIT_SECONDS = 20
# A setting that has had this long, and three runs, gets no more.
SECONDS_EACH = 2.5


@dataclass(frozen=True)
class Job:
    name: str
    tables: tuple[Path, ...]
    rules: Path
    truth: Path

    def arguments(self) -> list[object]:
        return [*self.tables, "--rules", self.rules]


class Lab:
    def __init__(self, data: Path, scratch: Path, quick: bool) -> None:
        self.data, self.scratch, self.quick, self.gpus = data, scratch, quick, _gpus()
        self._pairs: dict[Job, int] = {}
        if self.gpus:
            flags = ["--features", "cuda"] if quick else ["--features", "cuda", "--release"]
            self.command = self.device_command = [self._built(flags)]
        else:
            subprocess.run(
                [ROOT / "scripts/simulated-gpu", "--version"], check=True, stdout=subprocess.DEVNULL
            )
            self.device_command = [ROOT / "scripts/with-simulator", ROOT / "target/simulator/hyperblocker"]
            self.command = self.device_command if quick else [self._built(["--release"])]
        self.backend = "cuda" if self.gpus else "cpu"
        self.machine = "Timed on a GPU" if self.gpus else f"Timed on {os.cpu_count()} CPU cores"

    def _built(self, flags: list[str]) -> Path:
        subprocess.run(["cargo", "build", "--quiet", "--target-dir", "target", *flags], cwd=ROOT, check=True)
        built = ROOT / "target" / ("release" if "--release" in flags else "debug") / "hyperblocker"
        return Path(shutil.copy(built, self.scratch))

    def public(self, name: str) -> Job:
        folder = self.data / name
        tables = (folder / "left.csv", folder / "right.csv")
        return Job(name, tables, ROOT / "rules" / f"{name}.rules", folder / "matches.csv")

    def generated(self, shape: str, rows: int, rules: str | None = None) -> Job:
        rows = max(rows // 400, 150) if self.quick else rows
        table, truth = (self.scratch / f"{shape}-{rows}{part}.csv" for part in ("", "-matches"))
        if not table.exists():
            self.run("generate", "--shape", shape, "--rows", rows, "-o", table, "--truth", truth)
        return Job(f"{rows:,} generated {shape}", (table,), ROOT / "rules" / f"{rules or shape}.rules", truth)

    def with_rules(self, job: Job, text: str) -> Job:
        path = self.scratch / f"{hash(text):x}.rules"
        path.write_text(text, encoding="utf-8")
        return replace(job, rules=path)

    def run(self, *arguments: object, on_device: bool = False, limit: float | None = None, **env: str) -> str:
        command = [*map(str, [*(self.device_command if on_device else self.command), *arguments]), "--quiet"]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=limit, env=os.environ | env)
        if done.returncode:
            sys.exit(f"failed: {' '.join(command)}")
        return done.stdout

    def scores(self, job: Job, *flags: object) -> Any:
        arguments = [*job.arguments(), "--truth", job.truth, "--backend", self.backend, *flags]
        return json.loads(self.run("eval", *arguments, "--json"))

    def block(self, job: Job, *flags: object, **how: Any) -> Any:
        """One run's statistics, with its wall time. Every exact run of a job must give as many pairs."""
        stats, start = self.scratch / "stats.json", time.perf_counter()
        self.run("block", *job.arguments(), "-o", self.scratch / "pairs.csv", "--stats", stats, *flags, **how)
        figures = {"wall": time.perf_counter() - start, **json.loads(stats.read_text())}
        if (
            "lossyHash" not in str(flags)
            and self._pairs.setdefault(job, figures["pairs"]) != figures["pairs"]
        ):
            sys.exit(f"{job.name}: {flags} gave {figures['pairs']} pairs, not {self._pairs[job]}")
        return figures

    def timed(self, job: Job) -> Any:
        """The fastest of three whole processes, CSV in to CSV out."""
        runs = (self.block(job, "--backend", self.backend) for _ in range(1 if self.quick else 3))
        return min(runs, key=lambda run: run["wall"])

    def seconds(self, job: Job, settings: Mapping[str, Sequence[object]]) -> dict[str, float]:
        """Each setting's best time in up to seven runs. They take turns, so noise hits all alike."""
        times: dict[str, list[float]] = {name: [] for name in settings}
        for _ in range(1 if self.quick else 7):
            for name, flags in settings.items():
                try:
                    if sum(times[name]) < (SECONDS_EACH if len(times[name]) >= 3 else 3 * SECONDS_EACH):
                        run = self.block(job, "--backend", self.backend, *flags, limit=LIMIT_SECONDS)
                        times[name].append(run["wall"])
                except subprocess.TimeoutExpired:
                    times[name].append(math.inf)
        return {name: min(runs) for name, runs in times.items()}


def variants(*names: str) -> dict[str, list[object]]:
    """The flags of each, by name."""
    return {name: [] if name == "default" else ["--variant", name] for name in names}


def _gpus() -> int:
    if not shutil.which("nvidia-smi"):
        return 0
    listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    return sum(line.startswith("GPU ") for line in listed.splitlines())
