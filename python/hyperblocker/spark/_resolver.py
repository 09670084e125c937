"""Resolves whole connected components on an executor, with the code of one machine.

It is sent the rows and the pairs of its components in one table, sorted by `component`. The column `side`
says what each record is. A row has its `order`, its `id`, and cells named such as `left3`; a pair has its ids
and its details. It gives back some of those records, with the columns of `ADDED`.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .._shape import Shape
from ..errors import InputError
from ._arrow import gathered, in_utc
from ._executor import part

SIDES = ["left", "right"]
# The `side` of a pair, and that of a record which has only `counts`.
PAIR, COUNTS = 2, 3
ADDED = ["first", "through", "counts"]
# The native part needs about this many times the memory that its records take in Arrow.
GROWTH = 8


@dataclass(frozen=True)
class Resolver:
    settings: Mapping[str, Any]
    shape: Shape
    """Its labels are a table of text, with only known ids."""
    headers: Sequence[Sequence[str]]
    """Those of each table."""
    place: str | None
    """The detail that orders pairs."""
    has_one_partner: Sequence[bool] | None
    order: bytes | None
    task_bytes: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for records in self._whole_components(batches):
            yield from self._resolved(records.combine_chunks()).to_batches()

    def _whole_components(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        most, rest = self.task_bytes // GROWTH, None
        for more in gathered(batches, most // 2):
            records = more if rest is None else pa.concat_tables([rest, more])
            last = pc.index(records["component"], records["component"][-1]).as_py()
            rest = records.slice(last)
            if rest.nbytes > most:
                raise InputError(
                    f"chains of pairs join the row {self._name(rest['component'][0].as_py())} to so many "
                    f"others that they take over {most / 2**20:.1f} MiB, more than a task can resolve; "
                    "tighten the rules, pass a placeholder to null=, or raise worker_memory="
                )
            if last:
                yield records.slice(0, last)
        if rest is not None:
            yield rest

    def _name(self, node: str) -> str:
        return f"`{node}`" if len(self.headers) == 1 else f"{SIDES[int(node[0])]} `{node[1:]}`"

    def _resolved(self, records: pa.Table) -> pa.Table:
        def of_side(side: int) -> pa.Table:
            return records.filter(pc.equal(records["side"], side))

        sides, pairs = [of_side(side).sort_by("order") for side in range(len(self.headers))], of_side(PAIR)
        rows = pa.concat_tables(sides)
        picks, counts = self._picks(sides, pairs)
        examples = [None if at is None else rows.slice(at, 1).to_pylist()[0] for at in counts.pop("examples")]
        counts["examples"] = [
            row and [row["side"], row["order"], self._name(row["node"])] for row in examples
        ]
        counts["rows"] = len(rows)
        added = {}
        if self.shape.output.get("dedupe"):
            # A survivor's id is never blank, so it is its own.
            result = rows.take(picks[-1])
            for at, sources in enumerate(picks[:-1]):
                if (place := result.schema.get_field_index(f"left{at}")) >= 0:
                    result = result.set_column(place, result.field(place), rows[place].take(sources))
        elif self.shape.output.get("clusters"):
            _, first, through, pair = picks
            result, added = rows, {"first": rows["node"].take(first), "through": rows["node"].take(through)}
            for place, name in enumerate(result.column_names):
                if name.startswith("detail"):
                    result = result.set_column(place, result.field(place), pairs[name].take(pair))
        else:
            result = pairs.take(picks[0])
        for name in ADDED:
            result = result.append_column(name, added.get(name, pa.nulls(len(result), pa.string())))
        summary = {"side": COUNTS, "counts": json.dumps(counts)}
        last = [
            pa.array([summary[f.name]], f.type) if f.name in summary else pa.nulls(1, f.type)
            for f in result.schema
        ]
        return pa.concat_tables([result, pa.Table.from_arrays(last, schema=result.schema)])

    def _picks(
        self, sides: Sequence[pa.Table], pairs: pa.Table
    ) -> tuple[list[pa.ChunkedArray], dict[str, Any]]:
        """The columns and the counts of the native `Resolved`."""

        def table(side: int, rows: pa.Table) -> pa.Table:
            names = [f"{SIDES[side]}{at}" for at in range(len(self.headers[side]))]
            cells = [rows[name] if name in rows.column_names else pa.nulls(len(rows)) for name in names]
            # The last column of a deduplicated table tells which row has survived.
            more = [rows["id"]] * bool(self.shape.output.get("dedupe"))
            headers = [*self.headers[side], *["\0survivor"] * len(more)]
            return in_utc(pa.Table.from_arrays([*cells, *more], names=headers))

        ids = [sides[0]["id"].combine_chunks(), sides[-1]["id"].combine_chunks()]

        def numbers(listed: pa.Table) -> list[pa.ChunkedArray]:
            return [pc.index_in(listed[f"{side}_id"], own) for side, own in zip(SIDES, ids, strict=True)]

        labels = self.shape.labels
        if labels is not None:
            labels = labels.filter(pc.and_(*map(pc.is_valid, numbers(labels))))
        places = pairs[self.place] if self.place else pa.repeat(0, len(pairs))
        beside = {f"{SIDES[side]}_ids": rows.select(["id"]) for side, rows in enumerate(sides)}
        beside["pairs"] = pa.table([*numbers(pairs), places], names=[*SIDES, "place"])
        arguments = {"has_one_partner": self.has_one_partner, "order": self.order and list(self.order)}
        tables = [table(side, rows) for side, rows in enumerate(sides)]
        shape = replace(self.shape, labels=labels)
        picks, [counts], _ = part("resolve", arguments, tables, self.settings, shape, **beside)
        return picks.columns, json.loads(counts)
