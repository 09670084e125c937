"""Scores `label` and `learn --goal f1` on a data set, with its own matches as the answers."""

import argparse
import csv
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import mean


def shuffled(table: Path, seed: int, copy: Path) -> Path:
    """Nothing else in the two commands depends on a draw."""
    with table.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    random.Random(seed).shuffle(rows)
    with copy.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return copy


def run(folder: Path, seed: int, questions: str, binary: str, scratch: Path) -> tuple[float, float]:
    """The F1 over all the true pairs, and the seconds that `learn` took."""
    paths = (folder / f"{name}.csv" for name in ("table", "left", "right"))
    tables = [shuffled(path, seed, scratch / path.name) for path in paths if path.exists()]
    labels, rules, truth = scratch / f"labels-{seed}.csv", scratch / "learnt.rules", folder / "matches.csv"
    subprocess.check_output(
        [binary, "label", *tables, "--answers", truth, "--questions", questions, "-qo", labels]
    )
    start = time.perf_counter()
    subprocess.check_output([binary, "learn", *tables, "--truth", labels, "--goal", "f1", "-qo", rules])
    seconds = time.perf_counter() - start
    scores = subprocess.check_output(
        [binary, "eval", *tables, "--truth", truth, "--rules", rules, "--json", "-q"]
    )
    return json.loads(scores)["f1"], seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="each has matches.csv, and one or two tables")
    parser.add_argument("--questions", default="100")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--binary", default="target/release/hyperblocker")
    options = parser.parse_args()
    for folder in options.folders:
        with tempfile.TemporaryDirectory() as scratch:
            runs = [
                run(folder, seed, options.questions, options.binary, Path(scratch))
                for seed in range(options.seeds)
            ]
        scores, times = zip(*runs, strict=True)
        f1 = f"F1 {mean(scores):.3f} (least {min(scores):.3f})"
        print(f"{folder.name}: {f1}, longest learn {max(times):.0f} s")


if __name__ == "__main__":
    main()
