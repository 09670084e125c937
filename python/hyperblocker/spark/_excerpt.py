"""Draws the rows that a model is learnt from: some at random, and their nearest in the whole tables."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import Window, functions
from pyspark.sql.functions import col

from ._arrow import collected, gathered, in_utc
from ._executor import part
from ._remote import Label, RemoteTables

# A part of a table needs about this many times the memory that it takes in Arrow, for its search.
GROWTH = 16
# Between two tables, a row's first few neighbours may have better partners, so theirs are found too.
PARTNERS, RIVALS = 2, 3
# The probes go to every task, and Spark Connect takes 128 MB in a message.
PROBE_BYTES = 32 << 20


@dataclass(frozen=True)
class Nearest:
    """Finds the nearest rows to some probes within each part of a table, which has `row_id` last."""

    search: Mapping[str, Any]
    probes: pa.Table
    for_right: bool
    headers: Sequence[str]
    settings: Mapping[str, Any]
    most_bytes: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for rows in gathered(batches, self.most_bytes):
            tables = [self.probes, in_utc(rows.drop_columns("row_id"), self.headers)]
            arguments = {"search": self.search, "for_right": self.for_right}
            found, _, _ = part("nearest", arguments, tables[:: -1 if self.for_right else 1], self.settings)
            probe, measure, row, score = found.columns
            columns = [probe.cast("int32"), measure.cast("int32"), rows["row_id"].take(row), score]
            yield from pa.table(columns, names=["probe", "measure", "id", "score"]).to_batches()


def excerpt(
    tables: RemoteTables, matching: Mapping[str, Any], labels: Sequence[Label]
) -> tuple[list[pa.Table], dict[str, Any]]:
    """The rows of each table, and the native `Excerpt` that says what they are."""
    work, sides, most = tables.work, range(len(tables)), tables.most_rows()
    # As on one machine, the probes are of the smaller table.
    ours = min(sides, key=lambda side: tables.rows[side])
    theirs = len(tables) - 1 - ours
    # A probe brings up to ten rows with it.
    drawn = [tables.drawn(side, max(most // 10, 2)) for side in sides]
    places = [list(range(len(ids))) for _, ids in drawn]
    told = {"matching": matching, "excerpt": {"whole_rows": tables.rows, "drawn": places}}
    search = json.loads(part("search", told, [rows for rows, _ in drawn], work.settings)[1][0])

    def neighbours(probes: pa.Table, side: int, count: int) -> list[list[str]]:
        """The ids of the rows of `side` that are first for some probe, then second, and so on."""
        table = work.tables[side]
        probes = probes.slice(0, len(probes) * PROBE_BYTES // max(probes.nbytes, 1)).combine_chunks()
        for_right = len(tables) == 2 and side == 0
        finder = Nearest(
            search, probes, for_right, table.headers, work.settings, work.limits.task_bytes // GROWTH
        )
        found = table.rows.mapInArrow(finder, "probe int, measure int, id string, score float")
        best_first = Window.partitionBy("probe", "measure").orderBy(col("score").desc(), "id")
        found = found.select("id", functions.row_number().over(best_first).alias("place")).where(
            col("place") <= count
        )
        firsts = collected(found.groupBy("id").agg(functions.min("place")).orderBy("id"))
        ids: list[list[str]] = [[] for _ in range(count)]
        for id, place in zip(*(column.to_pylist() for column in firsts.columns), strict=True):
            ids[place - 1].append(id)
        return ids

    kept = [list(ids) for _, ids in drawn]
    for label in labels:
        kept[0].append(label[0])
        kept[-1].append(label[1])
    if search and all(ids for _, ids in drawn):
        nearest = neighbours(drawn[ours][0], theirs, search["neighbours"])
        kept[theirs] += [id for ids in nearest for id in ids]
        if ours != theirs:
            partners, _ = tables.drawn(theirs, 0, [id for ids in nearest[:PARTNERS] for id in ids])
            kept[ours] += [id for ids in neighbours(partners, ours, RIVALS) for id in ids]
    # The nearest come first, so the farthest are left out if there is no room.
    wanted = [
        list(dict.fromkeys(ids))[: max(most, len(drawn[side][1]) + 2 * len(labels))]
        for side, ids in enumerate(kept)
    ]
    rows = [tables.drawn(side, 0, wanted[side]) for side in sides]
    random = [set(ids) for _, ids in drawn]
    places = [[at for at, id in enumerate(rows[side][1]) if id in random[side]] for side in sides]
    return [table for table, _ in rows], {"whole_rows": tables.rows, "drawn": places}
