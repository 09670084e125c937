#!/usr/bin/env python3
"""Works out the figures of docs/gpu.md. None of them is measured on a GPU.

`code` and `threads` need nothing but the checkout and, for `code`, the PyPI packages nvidia-cuda-nvcc-cu12
and nvidia-cuda-nvdisasm. `share` needs a release build with the feature `cuda`.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from reproduction.devices import SKEWED

ROOT = Path(__file__).resolve().parent.parent
MOST_REGISTERS, MOST_TO_FILTER = 64, 40
ARCHITECTURES = (70, 80, 90, 120)
# What a PCIe 3.0 x16 link moves in a second.
LINK_BYTES = 12e9


# With the system's time, and without it.
Seconds = tuple[float, float]


def tool(name: str) -> str:
    """From PyPI if it is installed, and else from the path."""
    return str(next(Path(sysconfig.get_path("purelib")).glob(f"nvidia/*/bin/{name}"), name))


def assemble(ptx: str, architecture: int, cubin: Path) -> dict[str, tuple[int, int]]:
    """Each kernel's registers, and its bytes of spills and stack."""
    source = cubin.with_suffix(".ptx")
    # As the host does when it loads them.
    source.write_text(re.sub(r"(?m)^\.maxnreg.*", "", ptx) if architecture >= 90 else ptx)
    command = [tool("ptxas"), "-v", f"-arch=sm_{architecture}", str(source), "-o", str(cubin)]
    log = subprocess.run(command, check=True, stderr=subprocess.PIPE, text=True).stderr
    pattern = r"entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill.*?Used (\d+) registers"
    found = re.findall(pattern, log, re.DOTALL)
    if len(found) != ptx.count(".entry "):
        sys.exit(f"cannot read what ptxas says:\n{log}")
    return {name: (int(used), int(stack) + int(spills)) for name, stack, spills, used in found}


def rejecting(code: str, words: int) -> float:
    """The instructions for each candidate in a filter's cheapest loop, while no candidate passes."""
    lines = [line for line in code.splitlines() if re.match(r"\s*/\*\w+\*/|\.L_", line)]
    labels = {line.rstrip(":"): at for at, line in enumerate(lines) if line.startswith(".L_")}
    counts = []
    for end, line in enumerate(lines):
        jump = re.search(r"BRA `\((\S+)\)", line)
        body = [line for line in lines[labels[jump[1]] : end + 1] if "/*" in line] if jump else []
        # Each word of a sketch has its bits counted in two halves.
        candidates = sum("POPC" in line for line in body) // (2 * words)
        if candidates and any("LDG.E.64" in line for line in body) and not any("ATOM" in x for x in body):
            counts.append(len(body) / candidates)
    return min(counts)


def machine_code(ptx: str, scratch: Path) -> bool:
    """Prints what the assembler makes of the kernels, and says whether that is within the limits."""
    faults = []
    for architecture in ARCHITECTURES:
        kernels = assemble(ptx, architecture, scratch / f"{architecture}.cubin")
        filtering = max(used for name, (used, _) in kernels.items() if name.startswith("filter_"))
        most = max(used for used, _ in kernels.values())
        print(f"sm_{architecture}: {len(kernels)} kernels, registers {filtering} to filter, {most} at most")
        for name, (used, spilt) in kernels.items():
            limit = MOST_TO_FILTER if name.startswith("filter_") else MOST_REGISTERS
            if spilt or (architecture == 80 and used > limit):
                faults.append(f"{name} has {used} registers and {spilt} local bytes on sm_{architecture}")
    command = [tool("nvdisasm"), "-c", str(scratch / "80.cubin")]
    listing = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    parts = re.split(r"(?m)^\.text\.(\w+):$", listing)
    code = dict(zip(parts[1::2], parts[2::2], strict=True))
    for words in (1, 2, 4):
        count = rejecting(code[f"filter_{words}"], words)
        print(f"sm_80: {count:.1f} instructions reject a candidate with a sketch of {64 * words} bits")
    named, generic = (len(re.findall(rf" {load}[. ]", listing)) for load in ("LDG", "LD"))
    print(f"sm_80: {named} loads name global memory, and {generic} are generic")
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    return not faults


def simulated(command: list[str], scratch: Path, **settings: str) -> tuple[Any, Seconds]:
    """The counts of the first device, and the seconds of all cores that the command took."""
    report = scratch / "report.json"
    environment = os.environ | {"SIMULATED_GPU_REPORT": str(report), **settings}
    _, status, usage = os.wait4(subprocess.Popen(command, env=environment).pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    counts = json.loads(report.read_text())["devices"][0] if report.exists() else None
    return counts, (usage.ru_utime + usage.ru_stime, usage.ru_utime)


def active_threads(scale: float, scratch: Path) -> None:
    """On the three jobs of Exp-5."""
    command, table, skewed = str(ROOT / "scripts/simulated-gpu"), str(scratch / "t.csv"), scratch / "r"
    skewed.write_text(SKEWED)
    for shape, rows in [("voters", 40_000), ("vehicles", 20_000), ("songs", 10_000)]:
        rules = skewed if shape == "voters" else ROOT / f"rules/{shape}.rules"
        making = ["generate", "--shape", shape, "--rows", str(int(rows * scale)), "-o", table]
        subprocess.run([command, *making], check=True)
        flags = ["--backend", "cuda", "--variant", "noCheck", "--window", "16", "--partitions", "1"]
        counts, _ = simulated(
            [command, "block", table, "--rules", str(rules), "-qo", os.devnull, *flags], scratch
        )
        for name, some in [
            (shape, counts),
            *((f"  {name}", some) for name, some in counts["kernels"].items()),
        ]:
            threads, share = (
                some["active_threads"] / some["instructions"],
                some["instructions"] / counts["instructions"],
            )
            print(f"{name:28} {threads:4.1f} active threads in {share:4.0%} of the instructions")


def share(binary: str, job: list[str], scratch: Path) -> None:
    """Compares the CPU's time for a job with the host's beside a device that does nothing.

    Such a device finds no pairs. So the time that the CPU takes to hand pairs on is added to the host's, and
    so is the whole of a branch that only reads a search's results. The system's time includes clearing the
    simulator's memory, which a real host does not do, so each figure is given with it and without it.
    """
    stats, out = scratch / "stats.json", ["-qo", str(scratch / "pairs.csv")]

    def seconds(*flags: str, **settings: str) -> tuple[Any, Seconds]:
        runs = [simulated([binary, "block", *job, *flags], scratch, **settings) for _ in range(3)]
        return min(runs, key=lambda run: run[1])

    counting = seconds("--backend", "cpu", "--count", *out)[1]
    whole = seconds("--backend", "cpu", "--stats", str(stats), *out)[1]
    figures = json.loads(stats.read_text())
    counts, host = seconds("--backend", "cuda", "--variant", "noCheck", *out, SIMULATED_GPU_IDLE="1")
    moved = counts["bytes_uploaded"] + counts["bytes_downloaded"] + 16 * figures["pairs"]
    shares, gains = [], []
    for ours, all_of_it, counted in zip(host, whole, counting, strict=True):
        reading = figures["seconds"]["run"] * figures["threads"]
        left = ours + (reading if figures["searches"] else max(all_of_it - counted, 0))
        shares.append(f"{max(1 - left / all_of_it, 0):.0%}")
        gains.append(all_of_it / max(left, moved / LINK_BYTES * figures["threads"]))
    print(f"| {whole[0]:.2f} s | {' | '.join(shares)} | {moved / 1e6:,.0f} MB | {max(gains):.1f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    code = commands.add_parser("code", help="registers, instructions and loads; fails beyond the limits")
    code.add_argument("ptx", nargs="?", type=Path, default=ROOT / "ptx/kernels.ptx")
    threads = commands.add_parser("threads", help="active threads in a warp, counted on the simulator")
    threads.add_argument("--scale", type=float, default=1, help="multiplies every table's rows")
    sharing = commands.add_parser("share", help="what a device would take over; run it under with-simulator")
    sharing.add_argument("binary")
    sharing.add_argument("job", nargs=argparse.REMAINDER, help="the tables and the flags of `block`")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.command == "code":
            return 0 if machine_code(options.ptx.read_text(), Path(folder)) else 1
        if options.command == "threads":
            active_threads(options.scale, Path(folder))
        else:
            share(options.binary, options.job, Path(folder))
    return 0


if __name__ == "__main__":
    sys.exit(main())
