"""Looks for cliffs: times every measure, and `rank` and `best` of each, on generated tables.

A cell is a measure, a length of values, a form of rule and a number of rows. It is a cliff if it takes ten times
as long as a neighbour, beyond what its bytes and its pairs explain, and earns no early warning at either size.
Its estimate is off if that is five times too high or too low. It exits with 1 if a cell is either.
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


def run(binary: str, table: Path, rule: str, limit: float) -> Run:
    job = [str(table), "-e", rule]
    try:
        plan = json.loads(subprocess.check_output([binary, "explain", *job, "--json", "-q"], timeout=limit))
    except subprocess.TimeoutExpired:
        return Run(table.stat().st_size, 0, False, limit)
    is_warned = any(" of one core" in advice for advice in plan["advice"])
    estimate = plan["estimated_core_seconds"]
    result = Run(table.stat().st_size, estimate, is_warned, estimate)
    if is_warned and estimate > limit:
        return result
    file = table.with_name("stats.json")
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


def faults(cell: Cell, runs: dict[Cell, Run]) -> Iterator[str]:
    ours = runs[cell]
    if max(ours.seconds, ours.estimate) < NEGLIGIBLE:
        return
    if ours.seconds > 5 * ours.estimate:
        yield "the estimate is too low"
    if ours.pairs is not None and ours.estimate > 5 * ours.seconds:
        yield "the estimate is too high"
    is_warned = any(one.is_warned for other, one in runs.items() if replace(other, rows=cell.rows) == cell)
    for other, theirs in runs.items():
        growth = max(ours.file_bytes / theirs.file_bytes, 1) * max(cell.rows / other.rows, 1)
        allowed = max(10 * growth * theirs.seconds, NEGLIGIBLE) + PAIR * (ours.pairs or 0)
        if cell.is_beside(other) and ours.seconds > allowed and not is_warned:
            yield f"a cliff beside {other.length}, {other.form}, {other.rows:,}"
            return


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
    with tempfile.TemporaryDirectory() as scratch:
        for cell, kind, rule in cells(options.rows):
            if options.only not in rule:
                continue
            extension = "parquet" if kind.startswith("embeddings") else "csv"
            table = Path(options.tables or scratch, f"{kind}-{cell.rows}.{extension}")
            if not table.exists():
                subprocess.check_call([sys.executable, TABLES, kind, str(cell.rows), "1", table])
            one = runs[cell] = run(options.binary, table, rule, options.limit)
            shown = ["", "not finished"] if one.pairs is None else [f"{one.pairs:,}", f"{one.seconds:.2f}"]
            shown += [f"{one.estimate:.2f}", str(one.megabytes or ""), "yes" * one.is_warned]
            names = [cell.measure, cell.length, cell.form, f"{cell.rows:,}"]
            print(f"| {' | '.join(names + shown)} |", flush=True)
    found = [(cell, fault) for cell in runs for fault in faults(cell, runs)]
    for cell, fault in found:
        print(f"{cell.measure}, {cell.length}, {cell.form}, {cell.rows:,}: {fault}")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
