"""Times `block --clusters` on a table of voters, plainly and with every constraint on."""

import argparse
import csv
import itertools
import subprocess
import tempfile
import time
from pathlib import Path

LABELS = 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, help="by default, two million generated voters")
    parser.add_argument("--rules", default="rules/voters.rules")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--binary", default="target/release/hyperblocker")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        generated, earlier, labels, out = (
            Path(scratch, f"{name}.csv") for name in ("voters", "earlier", "labels", "out")
        )
        if options.table is None:
            subprocess.check_call([options.binary, "generate", "--rows", "2000000", "-qo", generated])
        plain = [
            options.binary,
            "block",
            options.table or generated,
            "--rules",
            options.rules,
            "--clusters",
            "-q",
        ]
        limits = ["--distinct", "street", "--agree", "born", "--max-cluster", "5"]
        subprocess.check_call([*plain, *limits, "-o", earlier])
        # Labels that suit the constraints: half confirm a pair that they allow, and half refuse one.
        with earlier.open(newline="", encoding="utf-8") as file:
            clusters = (
                [row[1] for row in rows]
                for _, rows in itertools.groupby(csv.reader(file), lambda row: row[0])
            )
            pairs = itertools.islice((ids for ids in clusters if len(ids) == 2), LABELS)
            lines = [f"{left},{right},{at % 2}\n" for at, (left, right) in enumerate(pairs)]
        labels.write_text("".join(["left_id,right_id,label\n", *lines]), encoding="utf-8")
        every: list[str | Path] = [*limits, "--labels", labels, "--previous", earlier, "--keep", "commonest"]
        every += ["--score", "jaro_winkler(t.surname, s.surname)"]
        flags: dict[str, list[str | Path]] = {
            "plain": [],
            "every constraint": every,
            "with witnesses too": [*every, "--witness"],
        }
        seconds: dict[str, list[float]] = {name: [] for name in flags}
        for _, name in itertools.product(range(options.runs), flags):
            start = time.perf_counter()
            subprocess.check_call([*plain, *flags[name], "-o", out])
            seconds[name].append(time.perf_counter() - start)
    for name, times in seconds.items():
        print(f"{name}: {min(times):.2f} s, {min(times) / min(seconds['plain']):.2f} times plain")


if __name__ == "__main__":
    main()
