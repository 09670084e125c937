"""Scores `learn` on a data set: it is shown a random half of the matches, and scored on the other half."""

import argparse
import csv
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import mean


def split(matches: Path, seed: int, halves: list[Path], shown: int | None = None) -> None:
    """Writes a random half of the matches to each of two files; or `shown` to the first, and the rest."""
    with matches.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    random.Random(seed).shuffle(rows)
    parts = [rows[::2], rows[1::2]] if shown is None else [rows[:shown], rows[shown:]]
    for part, path in zip(parts, halves, strict=True):
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *part])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="matches.csv, beside table.csv or left.csv and right.csv")
    parser.add_argument("max_pairs")
    parser.add_argument("--shown", type=int, help="show this many matches, maybe 0, in place of half")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--binary", default="target/release/hyperblocker")
    options = parser.parse_args()
    tables = [
        path for name in ("table", "left", "right") if (path := options.folder / f"{name}.csv").exists()
    ]
    runs = []
    with tempfile.TemporaryDirectory() as scratch:
        shown, unseen, rules = (Path(scratch, name) for name in ("shown.csv", "unseen.csv", "learnt.rules"))
        for seed in range(options.splits):
            split(options.folder / "matches.csv", seed, [shown, unseen], options.shown)
            truth = [] if options.shown == 0 else ["--truth", str(shown)]
            start, flags = time.perf_counter(), ["--max-pairs", options.max_pairs, "-qo", rules]
            subprocess.check_output([options.binary, "learn", *tables, *truth, *flags])
            seconds, flags = time.perf_counter() - start, ["--rules", rules, "--json", "-q"]
            scores = subprocess.check_output([options.binary, "eval", *tables, "--truth", unseen, *flags])
            runs.append({"seconds": seconds, **json.loads(scores)})
    recalls, pairs, times = ([run[name] for run in runs] for name in ("recall", "pairs", "seconds"))
    print(
        f"{options.folder.name}: recall {mean(recalls):.2%} (least {min(recalls):.2%}), "
        f"{mean(pairs):,.0f} pairs (most {max(pairs):,}), longest learn {max(times):.0f} s"
    )


if __name__ == "__main__":
    main()
