"""Scores `dedupe` or `link` on a data set: with no labels, with answers, and with few matches left."""

import argparse
import csv
import itertools
import random
import re
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

Pairs = set[tuple[str, str]]


class Score(NamedTuple):
    f1: float
    precision: float
    expected_precision: float | None
    """None if the summary says that it cannot tell."""
    rows_joined: int
    seconds: float


class Data(NamedTuple):
    tables: list[Path]
    matches: Pairs


def read(path: Path) -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def write(path: Path, rows: Iterable[Iterable[str]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def within(members: Iterable[tuple[str, str]]) -> Pairs:
    """The pairs of ids that share a cluster, given each id with its cluster."""
    clusters = defaultdict(list)
    for row, cluster in members:
        clusters[cluster].append(row)
    return {pair for rows in clusters.values() for pair in itertools.combinations(sorted(rows), 2)}


def load(folder: Path) -> Data:
    paths = (folder / f"{name}.csv" for name in ("table", "left", "right"))
    tables = [path for path in paths if path.exists()]
    if (folder / "clusters.csv").exists():
        return Data(tables, within((row[0], row[1]) for row in read(folder / "clusters.csv")[1:]))
    pairs = ((row[0], row[1]) for row in read(folder / "matches.csv")[1:])
    return Data(tables, {(a, b) if len(tables) == 2 else (min(a, b), max(a, b)) for a, b in pairs})


def thinned(data: Data, share: float, scratch: Path) -> Data:
    """One row of each entity, and a second one for so many that `share` of the rows have a match."""
    last, draw = len(data.tables) - 1, random.Random(0)
    contents = [read(table) for table in data.tables]
    entity = {(at, row[0]): {(at, row[0])} for at, rows in enumerate(contents) for row in rows[1:]}
    for left, right in data.matches:
        ours, theirs = entity[0, left], entity[last, right]
        if ours is not theirs:
            ours |= theirs
            entity.update(dict.fromkeys(theirs, ours))
    entities = sorted(map(sorted, {id(rows): rows for rows in entity.values()}.values()))
    twos = [[(0, left), (last, right)] for left, right in sorted(data.matches)]
    draw.shuffle(twos)
    first = {row: rows[0] for rows in entities for row in rows}
    twos = list({first[two[0]]: two for two in twos}.values())[: round(share * len(entities) / 2)]
    doubled = {first[two[0]] for two in twos}
    kept = {draw.choice(rows) for rows in entities if rows[0] not in doubled}.union(*twos)
    tables = [
        write(scratch / table.name, [rows[0], *(row for row in rows[1:] if (at, row[0]) in kept)])
        for at, (table, rows) in enumerate(zip(data.tables, contents, strict=True))
    ]
    return Data(tables, {(left[1], right[1]) for left, right in twos})


def score(binary: str | Path, data: Data, scratch: Path, questions: int = 0) -> Score:
    """F1 is over the linked pairs, or over the pairs within clusters."""
    is_link, out, labels = len(data.tables) == 2, scratch / "out.csv", scratch / "labels.csv"
    command = [binary, *(["link"] if is_link else ["dedupe", "--clusters"]), *data.tables, "-o", out]
    if questions:
        answers = write(scratch / "answers.csv", [("left_id", "right_id"), *sorted(data.matches)])
        labels.unlink(missing_ok=True)
        flags: list[str | Path] = ["--answers", answers, "--questions", str(questions), "-qo", labels]
        subprocess.check_call([binary, "label", *data.tables, *flags])
        command += ["--labels", labels]
    start = time.perf_counter()
    summary = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    seconds, rows = time.perf_counter() - start, [(row[0], row[1]) for row in read(out)[1:]]
    found = {row for row in rows if row[1]} if is_link else within((row, cluster) for cluster, row in rows)
    joined = len(found) if is_link else len(rows) - len({cluster for cluster, _ in rows})
    right, expected = len(found & data.matches), re.search(r"about (\d+)%", summary)
    f1 = 2 * right / max(len(found) + len(data.matches), 1)
    return Score(
        f1, right / max(len(found), 1), int(expected[1]) / 100 if expected else None, joined, seconds
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="each has one or two tables, and their matches")
    parser.add_argument("--binary", default="target/release/hyperblocker")
    options = parser.parse_args()
    for folder in options.folders:
        with tempfile.TemporaryDirectory() as name:
            data, scratch = load(folder), Path(name)
            alone, answered = (score(options.binary, data, scratch, questions) for questions in (0, 100))
            none, few, some = (
                score(options.binary, thinned(data, share, scratch), scratch) for share in (0, 0.01, 0.1)
            )
        print(
            f"{folder.name}: F1 {alone.f1:.3f} in {alone.seconds:.1f} s, precision {alone.precision:.2f} "
            f"(expected {alone.expected_precision}); with 100 answers {answered.f1:.3f}, precision "
            f"{answered.precision:.2f} (expected {answered.expected_precision}); with no matches it joins "
            f"{none.rows_joined} rows; with 1% and 10%, F1 {few.f1:.2f} and {some.f1:.2f}"
        )


if __name__ == "__main__":
    main()
