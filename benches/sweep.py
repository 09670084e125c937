"""Looks for cliffs: times every measure, and `rank` and `best` of each, on generated tables.

A cell is a measure, a length of values, a form of rule and a number of rows. It is steep if it takes ten
times as long as a neighbour, beyond what its bytes and its pairs explain. A job of a few seconds should
not warn, so a steep cell is a cliff unless it earns the early warning by four times the larger size. An
estimate is off if it is five times too high or too low. It exits with 1 for a cliff or such an estimate.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

TABLES = Path(__file__).resolve().parent / "peers/duel_tables.py"
# For each length of values, the kind of table and the operand.
TEXTS = {"short": ("words", "#.v"), "medium": ("titles", "#.v"), "long": ("descriptions", "#.v")}
SETS = {**TEXTS, "short": ("names", "qgrams(#.v, 3)"), "long": ("descriptions", "qgrams(#.v, 4)")}
VECTORS = {
    length: (f"embeddings-{size}", "vector(#.v)") for length, size in zip(TEXTS, (32, 128, 384), strict=True)
}
NUMBERS = {"short": ("places", "number(#.lat)")}
POINTS = {"short": ("places", "point(#.lat, #.lon)")}
EDITS = {"short": ("<= 1", "<= 3"), "medium": ("<= 3", "<= 15"), "long": ("<= 10", "<= 100")}
SHARED = {"short": (">= 12", ">= 6"), "medium": (">= 8", ">= 4"), "long": (">= 400", ">= 200")}
# The measure, its operands, and its tight and loose thresholds: for all lengths, or for each.
MEASURES: list[tuple[str, dict[str, tuple[str, str]], tuple[str, str] | dict[str, tuple[str, str]]]] = [
    ("levenshtein", TEXTS, EDITS),
    ("damerau_levenshtein", TEXTS, EDITS),
    ("edit_similarity", TEXTS, (">= 0.9", ">= 0.65")),
    ("jaro", TEXTS, (">= 0.95", ">= 0.85")),
    ("jaro_winkler", TEXTS, (">= 0.95", ">= 0.88")),
    ("jaccard", SETS, (">= 0.8", ">= 0.35")),
    ("dice", SETS, (">= 0.9", ">= 0.5")),
    ("cosine", SETS, (">= 0.9", ">= 0.5")),
    ("containment", SETS, (">= 0.9", ">= 0.6")),
    ("overlap", SETS, SHARED),
    ("tfidf", SETS, (">= 0.9", ">= 0.4")),
    ("kl_divergence", SETS, ("<= 0.02", "<= 0.06")),
    ("cosine", VECTORS, (">= 0.9", ">= 0.7")),
    ("difference", NUMBERS, ("<= 0.0001", "<= 0.1")),
    ("relative_difference", NUMBERS, ("<= 0.00001", "<= 0.005")),
    ("distance_km", POINTS, ("<= 1", "<= 100")),
]
FORMS = ["tight", "loose", "best", "rank"]
# Under this many seconds of one core, neither a cliff nor a wrong estimate matters.
NEGLIGIBLE = 1.0
# What writing one pair may take, in seconds of one core.
PAIR = 1e-7


@dataclass(frozen=True)
class Cell:
    measure: str
    length: str
    form: str
    rows: int

    def __str__(self) -> str:
        return f"{self.measure}, {self.length}, {self.form}, {self.rows:,}"

    def is_beside(self, other: "Cell") -> bool:
        """Whether just one of the length, the form and the rows differs."""
        differences = sum(vars(self)[name] != vars(other)[name] for name in ("length", "form", "rows"))
        return self.measure == other.measure and differences == 1


@dataclass
class Run:
    """Times are in seconds of one core. A job that was stopped, or not started, has no `pairs`."""

    file_bytes: int
    estimate: float
    is_warned: bool
    seconds: float
    pairs: int | None = None
    megabytes: int | None = None


def cells(sizes: list[int]) -> Iterator[tuple[Cell, str, str]]:
    """Each cell, with its kind of table and its rule."""
    for (measure, operands, thresholds), rows in itertools.product(MEASURES, sizes):
        for length, (kind, operand) in operands.items():
            both = f"({operand.replace('#', 't')}, {operand.replace('#', 's')})"
            tight, loose = thresholds[length] if isinstance(thresholds, dict) else thresholds
            rules = [f"{measure}{both} {tight}", f"{measure}{both} {loose}", f"best({measure}{both}) <= 1"]
            rules += [f"rank{both} <= 10"] * (measure == "tfidf" or operands is VECTORS)
            name = "cosine of vectors" if operands is VECTORS else measure
            for form, rule in zip(FORMS, rules, strict=False):
                yield Cell(name, length, form, rows), kind, rule


def table_of(kind: str, rows: int, folder: Path) -> Path:
    table = folder / f"{kind}-{rows}.{'parquet' if kind.startswith('embeddings') else 'csv'}"
    if not table.exists():
        subprocess.check_call([sys.executable, TABLES, kind, str(rows), "1", table])
    return table


def explained(binary: str, table: Path, rule: str) -> tuple[float, bool]:
    """The estimate, and whether there is an early warning."""
    plan = json.loads(subprocess.check_output([binary, "explain", table, "-e", rule, "--json", "-q"]))
    return plan["estimated_core_seconds"], any(" of one core" in advice for advice in plan["advice"])


def run(binary: str, table: Path, rule: str, limit: float, file: Path) -> Run:
    """`file` is where the run's figures go."""
    job = [str(table), "-e", rule]
    estimate, is_warned = explained(binary, table, rule)
    result = Run(table.stat().st_size, estimate, is_warned, estimate)
    if is_warned and estimate > limit:
        return result
    try:
        command = [binary, "block", *job, "--count", "--threads", "1", "--stats", str(file), "-q"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=limit)
    except subprocess.TimeoutExpired:
        result.seconds = limit
        return result
    stats = json.loads(file.read_text(encoding="utf-8"))
    result.seconds = stats["seconds"]["search"] + stats["seconds"]["run"]
    result.pairs = stats["pairs"]
    result.megabytes = stats["peak_memory_bytes"] >> 20
    return result


def is_misjudged(one: Run) -> bool:
    is_too_high = one.pairs is not None and one.estimate > 5 * one.seconds
    return max(one.seconds, one.estimate) >= NEGLIGIBLE and (is_too_high or one.seconds > 5 * one.estimate)


def far_faster_neighbour(cell: Cell, runs: dict[Cell, Run]) -> Cell | None:
    ours = runs[cell]
    for other, theirs in runs.items():
        growth = max(ours.file_bytes / theirs.file_bytes, 1) * max(cell.rows / other.rows, 1)
        allowed = max(10 * growth * theirs.seconds, NEGLIGIBLE) + PAIR * (ours.pairs or 0)
        if cell.is_beside(other) and ours.seconds > allowed:
            return other
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/hyperblocker")
    parser.add_argument("--rows", type=int, nargs="+", default=[5000, 25_000])
    parser.add_argument("--only", default="", help="a part of the rules to run, such as 'best(jaro'")
    parser.add_argument("--limit", type=float, default=30, help="the seconds that one cell may take")
    parser.add_argument("--tables", type=Path, help="a folder in which to keep the tables")
    options = parser.parse_args()
    runs: dict[Cell, Run] = {}
    print("| Measure | Values | Rule | Rows | Pairs | Core-seconds | Estimate | MiB | Warned |")
    print("|---" * 9 + "|")
    jobs = {cell: (kind, rule) for cell, kind, rule in cells(options.rows) if options.only in rule}
    with tempfile.TemporaryDirectory() as scratch:
        folder, stats = Path(options.tables or scratch), Path(scratch, "stats.json")
        for cell, (kind, rule) in jobs.items():
            one = run(options.binary, table_of(kind, cell.rows, folder), rule, options.limit, stats)
            runs[cell] = one
            shown = ["", "not finished"] if one.pairs is None else [f"{one.pairs:,}", f"{one.seconds:.2f}"]
            shown += [f"{one.estimate:.2f}", str(one.megabytes or ""), "yes" * one.is_warned]
            names = [cell.measure, cell.length, cell.form, f"{cell.rows:,}"]
            print(f"| {' | '.join(names + shown)} |", flush=True)
        faults = [f"{cell}: the estimate is off" for cell in runs if is_misjudged(runs[cell])]
        largest = max(options.rows)
        for cell, (kind, rule) in jobs.items():
            other = far_faster_neighbour(cell, runs)
            if other is None or runs[replace(cell, rows=largest)].is_warned:
                continue
            if explained(options.binary, table_of(kind, 4 * largest, folder), rule)[1]:
                print(f"{cell}: steep, and warned of at {4 * largest:,} rows")
            else:
                faults.append(f"{cell}: a cliff beside {other}")
    print(*faults, sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
