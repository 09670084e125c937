"""Times a job from Python, from each kind of data frame, beside the command; and checks the pairs.

The command reads and writes CSV. Python starts from a frame of text columns and ends with an Arrow table.
Each time is the best of five, taken in turns.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import hyperblocker
import polars as pl


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", help="one or two CSV files, each with a column `id`")
    parser.add_argument("--rules", type=Path, required=True)
    parser.add_argument("--binary", default="target/release/hyperblocker")
    options = parser.parse_args()
    frames = [pl.read_csv(path, infer_schema=False) for path in options.tables]
    forms: dict[str, list[Any]] = {
        "paths": options.tables,
        "pandas": [frame.to_pandas() for frame in frames],
        "Polars": frames,
        "PyArrow": [frame.to_arrow() for frame in frames],
    }
    times: dict[str, list[float]] = {name: [] for name in ["command", *forms]}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "pairs.csv")
        for _ in range(5):
            start = time.perf_counter()
            subprocess.check_call(
                [options.binary, "block", *options.tables, "--rules", options.rules, "-qo", out]
            )
            times["command"].append(time.perf_counter() - start)
            expected = pl.read_csv(out, infer_schema=False).sort(pl.all())
            for name, tables in forms.items():
                start = time.perf_counter()
                pairs = hyperblocker.block(*tables, rules=options.rules)
                times[name].append(time.perf_counter() - start)
                if not pl.DataFrame(pairs).sort(pl.all()).equals(expected):
                    sys.exit(f"{name} gave other pairs than the command")
    ratios = ", ".join(f"{name} {min(times[name]) / min(times['command']):.2f}x" for name in forms)
    print(f"{len(expected):,} pairs; the command takes {min(times['command']):.2f} s; {ratios}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
