"""Runs the paper's experiments. docs/reproduction.md says what the data folder holds."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from . import accuracy, devices, planning
from .lab import Lab

EXPERIMENTS = {
    "1": [accuracy.benchmarks],
    "2": [accuracy.at_size, accuracy.partitions],
    "3": [accuracy.growth, devices.counts, devices.schedulers],
    "4": [planning.predicates, planning.rules, planning.noise, planning.orders],
    "5": [devices.ablations],
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public benchmarks")
    parser.add_argument("--quick", action="store_true", help="tiny tables and a development build")
    parser.add_argument("--out", type=Path, default=Path("reproduction"), help="the folder to write")
    parser.add_argument("--only", default="1,2,3,4,5", help="the experiments to run, such as 1,4")
    options = parser.parse_args()
    chosen = options.only.split(",")
    if not set(chosen) <= EXPERIMENTS.keys():
        parser.error("--only takes numbers from 1 to 5, with commas between")
    for name in accuracy.BENCHMARKS:
        for file in (options.data / name / f"{part}.csv" for part in ("left", "right", "matches")):
            if not file.is_file():
                parser.error(f"{file} is missing; docs/reproduction.md says where to get it")
    options.out.mkdir(parents=True, exist_ok=True)
    start, sections = time.perf_counter(), []
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(options.data, Path(scratch), options.quick)
        for experiment in (experiment for number in chosen for experiment in EXPERIMENTS[number]):
            result = experiment(lab)
            sections.append(result.write(options.out))
            print(f"{time.perf_counter() - start:5.0f} s  {result.title}", file=sys.stderr)
    caveat = "Quick mode: these figures only show that each experiment runs.\n\n" if options.quick else ""
    (options.out / "tables.md").write_text(caveat + "\n".join(sections), encoding="utf-8")
    print(f"wrote {options.out / 'tables.md'}", file=sys.stderr)


main()
