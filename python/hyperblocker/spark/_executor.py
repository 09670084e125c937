"""What executors run, on each side of the shuffle."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from .._task import Task
from ._layout import LEFT, RIGHT, WHOLE, Layout, Rows, runs

# A row's own columns are `order`, `hash`, `id` and then its cells. The shuffle puts these in front.
ROUTING = "unit long, group int, part byte"
# Pairs go back to Spark in batches of about this many.
BATCH_PAIRS = 1 << 16

Batches = Iterator[pa.RecordBatch]


@dataclass(frozen=True)
class Plan:
    """All that an executor needs to know."""

    native: Any
    settings: Mapping[str, Any]
    # For each table, the name of the column that each of its cells travels in, by header.
    cells: Sequence[Mapping[str, str]]

    def keys(self, table: int, batch: pa.RecordBatch) -> Iterator[tuple[int, Rows, Rows]]:
        """Each group, with the rows that it can pair and their keys. A row repeats for each key."""
        task = self._task("keys", {"right": table == 1}, [self._cells(table, batch)])
        groups, rows, keys = _numbers(task.table(warn=False))
        for at in runs(np.arange(len(rows)), groups):
            yield int(groups[at[0]]), rows[at], keys[at]

    def list_keys(self, table: int, batches: Iterable[pa.RecordBatch]) -> Batches:
        for batch in batches:
            for group, _, keys in self.keys(table, batch):
                yield pa.record_batch({"group": np.full(len(keys), group, np.int32), "key": keys})

    def route(self, layout: Layout, table: int, batches: Iterable[pa.RecordBatch]) -> Batches:
        """A copy of each row for each unit that needs it."""
        for batch in batches:
            hashes, sent = batch["hash"].to_numpy(), batch.drop_columns("hash")
            for group, rows, keys in self.keys(table, batch):
                for at, units, parts in layout.copies(group, table, rows, keys, hashes):
                    routing = [units, np.full(len(at), group, np.int32), np.full(len(at), parts, np.int8)]
                    names = ["unit", "group", "part", *sent.schema.names]
                    yield pa.record_batch([*routing, *sent.take(at).columns], names=names)

    def pair(self, layout: Layout, batches: Iterable[pa.RecordBatch]) -> Batches:
        """The pairs of a task's units."""
        if not (held := list(batches)):
            return
        rows = pa.Table.from_batches(held)
        del held
        units, parts = (rows[name].to_numpy() for name in ("unit", "part"))
        # Text of any size can then be taken from it.
        large = [
            field.with_type(pa.large_string()) if field.type == pa.string() else field
            for field in rows.schema
        ]
        rows = rows.cast(pa.schema(large)).combine_chunks()
        for unit in runs(np.arange(len(rows)), units):
            sides = [WHOLE] if parts[unit[0]] == WHOLE else [LEFT, RIGHT]
            tables = [rows.take(unit[parts[unit] == side]) for side in sides]
            if all(map(len, tables)):
                yield from self._pair_unit(layout, tables)

    def _pair_unit(self, layout: Layout, tables: Sequence[pa.Table]) -> Batches:
        cells = [self._cells(min(at, len(self.cells) - 1), table) for at, table in enumerate(tables)]
        group, unit = (tables[0][name][0].as_py() for name in ("group", "unit"))
        task, owns = self._task("share", {"group": group}, cells), layout.owner(group, unit)
        ids = pa.concat_arrays([table["id"].combine_chunks() for table in tables])
        order = np.concatenate([table["order"].to_numpy() for table in tables])
        for found in _joined(task.batches(warn=False)):
            left, right, *keys = _numbers(found)
            if keys:
                is_ours = owns(keys[0])
                left, right = left[is_ours], right[is_ours]
            right += len(ids) - len(tables[-1])
            if len(self.cells) == 1:
                is_reversed = order[left] > order[right]
                left, right = np.where(is_reversed, right, left), np.where(is_reversed, left, right)
            columns = [ids.take(side).cast(pa.string()) for side in (left, right)]
            yield pa.record_batch(columns, names=["left_id", "right_id"])

    def _cells(self, table: int, rows: pa.Table | pa.RecordBatch) -> pa.Table:
        return pa.table({header: rows[name] for header, name in self.cells[table].items()})

    def _task(self, name: str, arguments: Mapping[str, Any], tables: Sequence[pa.Table]) -> Task:
        context = TaskContext.get()
        settings = {**self.settings, "threads": max(int(context.cpus()), 1) if context else None}
        return Task({name: {"plan": self.native, **arguments}}, tables, settings)


def _numbers(table: pa.Table) -> list[Rows]:
    """A key wraps around, since Spark's numbers are signed."""
    return [column.to_numpy().astype(np.int64) for column in table.columns]


def _joined(batches: Batches) -> Iterator[pa.Table]:
    held, count = [], 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= BATCH_PAIRS:
            yield pa.Table.from_batches(held)
            held, count = [], 0
    if count:
        yield pa.Table.from_batches(held)
