"""Makes a result of a job's pairs: those that are taken, clusters, or a deduplicated table."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types
from pyspark.sql.functions import col, lit

from .. import _native
from .._shape import Shape
from .._tables import Table
from ..errors import InputError
from ._arrow import collected, distributed
from ._cluster import Cache
from ._components import node, numbered, stars
from ._executor import part
from ._frames import stacked
from ._job import Job, Pairs, SparkOptions
from ._remote import Label, RemoteTables, fetched
from ._resolver import ADDED, COUNTS, PAIR, SIDES, Resolver

# The cells of each table that show what kind of values the column of `keep` has.
FIRST_CELLS = 1000
# Every task is sent the labels, and Spark Connect takes 128 MB in a message.
LABEL_BYTES = 48 << 20


class ResultOptions(SparkOptions, total=False):
    """As on one machine. The labels may be a DataFrame, or any table that one machine reads."""

    labels: Table | None
    distinct: str | Sequence[str]
    agree: str | Sequence[str]
    keep: str | None
    fill: bool
    ties: Literal["first", "unmatched"]
    assignment: Literal["greedy", "optimal"]


class Resolution:
    def __init__(
        self, work: Job, shape: Shape, cache: Cache, matching: Mapping[str, Any] | None = None
    ) -> None:
        """`matching` has the settings of an answer, if it is for one."""
        self._work, self._shape, self._cache = work, shape, cache
        if shape.previous is not None:
            raise InputError(
                "previous= is for one machine only; join the clusters with the earlier ones by id"
            )
        if shape.output.get("dedupe") and len(work.tables) == 2:
            raise InputError("on Spark, dedupe=True takes one table; stack the two with unionByName")
        checked = {"matching": matching, "tables": len(work.tables)}
        _, reports, _ = part("check", checked, shape=replace(shape, labels=None))
        self.stated_partners: list[bool] | None = json.loads(reports[0]) if reports else None
        self._check_columns()
        self.labels: list[Label] = []
        if shape.labels is not None:
            given = fetched(shape.labels, work)
            self.labels, notes = _native.verdicts(RemoteTables(work), given, json.dumps(work.settings))
            work.notes += notes
        if sum(len(left) + len(right) + 16 for left, right, _ in self.labels) > LABEL_BYTES:
            raise InputError(
                f"the labels take over {LABEL_BYTES >> 20} MiB, and every task needs them; pass fewer"
            )
        self.counts: dict[str, Any] = {}
        """The sums of the native `Resolved`."""

    def _check_columns(self) -> None:
        """An executor would only find a wrong name if some rows were joined."""
        tables = [
            pa.Table.from_arrays([pa.nulls(0)] * len(t.headers), names=t.headers) for t in self._work.tables
        ]
        part("columns", {}, tables, self._work.settings, replace(self._shape, labels=None))

    def labels_table(self, count: int | None = None) -> pa.Table | None:
        """The first `count` of them."""
        columns = list(zip(*self.labels[:count], strict=True))
        return pa.table(columns, names=["left_id", "right_id", "label"]) if columns else None

    def labels_of_pairs(self) -> list[Label]:
        """Those that add or drop a pair. In clusters, a "no" is left to the resolver, which counts it."""
        is_clustered = self._shape.output.get("clusters") or self._shape.output.get("dedupe")
        return [label for label in self.labels if label[2] or not is_clustered]

    def orders_joins(self) -> bool:
        """Whether clusters depend on the order in which pairs are joined."""
        output, resolution = self._shape.output, self._shape.resolution
        is_parted = (
            resolution["distinct"] or resolution["agree"] or not all(label[2] for label in self.labels)
        )
        is_ordered = output.get("witness") or output.get("one_to_one") or output.get("max_cluster")
        return bool((output.get("clusters") or output.get("dedupe")) and (is_parted or is_ordered))

    def taken(self, pairs: Pairs, has_one_partner: Sequence[bool] | None) -> DataFrame:
        """The pairs that are left when rows have one partner each."""
        return self._resolved(pairs, has_one_partner)[0].select(pairs.frame.columns)

    def clustered(self, pairs: Pairs, typed_ids: bool) -> DataFrame:
        """Every row with its cluster, and any witness."""
        tables, witness = self._work.tables, self._shape.output.get("witness")
        if not self.orders_joins():
            roots = stars(self._edges(pairs.frame), self._cache)
        else:
            members = self._resolved(pairs, None)[0]
            roots = members.select(col("node").alias("high"), col("first").alias("low"))
            if witness:
                roots = self._witnessed(members, pairs)
        result, clusters, largest = numbered(roots, tables, typed_ids, self._cache)
        self.counts |= {"all_rows": sum(pairs.rows), "entities": clusters, "largest_cluster": largest}
        if witness and typed_ids and len(tables) == 1:
            result = tables[0].with_typed_id(result, "through_id")
        return result

    def _witnessed(self, members: DataFrame, pairs: Pairs) -> DataFrame:
        through: list[Column] = [col("through").alias("through_id")]
        ends = [col("node"), col("through")]
        if len(self._work.tables) == 2:
            table = functions.when(col("through").startswith("0"), "left").when(
                col("through").isNotNull(), "right"
            )
            through = [
                table.alias("through_table"),
                functions.substring("through", 2, 1 << 30).alias("through_id"),
            ]
        matches = [
            [node_of(side, str(label[side]), self._work) for label in self.labels if label[2]]
            for side in (0, 1)
        ]
        labelled = distributed(self._work.session, lesser=matches[0], greater=matches[1])
        is_labelled = (functions.least(*ends) == col("lesser")) & (
            functions.greatest(*ends) == col("greater")
        )
        rule = functions.when(col("lesser").isNotNull(), "label").otherwise(pairs.detail("rule"))
        return members.join(functions.broadcast(labelled), is_labelled, "left").select(
            col("node").alias("high"),
            col("first").alias("low"),
            *through,
            rule.alias("rule"),
            pairs.detail("score").alias("score"),
        )

    def deduplicated(self, pairs: Pairs) -> DataFrame:
        """The table, with one row of each cluster."""
        [table] = self._work.tables
        survivors, members = self._resolved(pairs, None)
        alone = table.rows.join(members, table.id == col("node"), "anti").select(*table.columns())
        counts, rows = self.counts, pairs.rows[0]
        counts |= {"all_rows": rows, "entities": rows - counts["rows"] + counts["clusters"]}
        counts["largest_cluster"] = max(counts["largest_cluster"], min(rows, 1))
        cells = survivors.select(*(f"left{at}" for at in range(len(table.headers))))
        return alone.union(cells).toDF(*table.headers)

    def _edges(self, pairs: DataFrame) -> DataFrame:
        ends = [node(at, col(f"{side}_id"), self._work.tables) for at, side in enumerate(SIDES)]
        return pairs.select(functions.greatest(*ends).alias("high"), functions.least(*ends).alias("low"))

    def _resolved(self, pairs: Pairs, has_one_partner: Sequence[bool] | None) -> tuple[DataFrame, DataFrame]:
        """What the `Resolver` gives, and each `node` that is in some pair."""
        work, cache = self._work, self._cache
        found = cache.keep(pairs.frame)
        roots = stars(self._edges(found), cache)
        ends = functions.explode(functions.array("high", "low")).alias("node")
        members = cache.keep(roots.select(ends, col("low").alias("component")).distinct())
        names = ["*"] if self._shape.output.get("dedupe") else self._shape.read_columns()

        def rows(side: int) -> DataFrame:
            table = work.tables[side]
            cells = [
                table.column(at).alias(f"{SIDES[side]}{at}") for at in (table.among(names) if names else [])
            ]
            order = functions.monotonically_increasing_id().alias("order")
            known = [node(side, table.id, work.tables).alias("node"), lit(side).alias("side"), order]
            return table.rows.select(*known, table.id.alias("id"), *cells)

        placed = found.select(
            "*", node(0, col("left_id"), work.tables).alias("node"), lit(PAIR).alias("side")
        )
        records = stacked([*map(rows, range(len(work.tables))), placed]).join(members, "node")
        # Spark marks some columns as never null, and the record of counts has nothing in them.
        loose = [functions.when(col("side") < COUNTS, col(name)).alias(name) for name in records.columns]
        records = (
            records.repartition(2 * work.limits.cores, "component")
            .sortWithinPartitions("component")
            .select(loose)
        )
        resolver = Resolver(
            work.settings,
            replace(self._shape, labels=self.labels_table()),
            [table.headers for table in work.tables],
            pairs.name_of("place") if "place" in pairs.headers else None,
            has_one_partner,
            self._value_order(),
            work.limits.task_bytes,
        )
        schema = types.StructType(
            [*records.schema, *(types.StructField(name, types.StringType()) for name in ADDED)]
        )
        resolved = cache.keep(records.mapInArrow(resolver, schema))
        self._add_up(
            [json.loads(row[0]) for row in resolved.where(col("side") == COUNTS).select("counts").collect()]
        )
        return resolved.where(col("side") != COUNTS), members

    def _value_order(self) -> bytes | None:
        _, _, name = str(self._shape.resolution.get("keep", "")).partition(":")
        if not name:
            return None

        def first_rows(side: int) -> pa.Table:
            table = self._work.tables[side]
            at = table.among([name])
            text = functions.trim(
                table.column(table.named(name)[0] if table.named(name) else at[-1]).cast("string")
            )
            rows = table.rows.where(~text.isin("", *self._work.settings["null"]))
            cells = [
                cell if index in at else lit(None).cast("string").alias(f"_{index}")
                for index, cell in enumerate(table.columns())
            ]
            return collected(rows.select(cells).limit(FIRST_CELLS), table.headers)

        return self._work.value_order(
            name, [first_rows(side) for side in range(len(self._work.tables))], self._cache
        )

    def _add_up(self, parts: Sequence[Mapping[str, Any]]) -> None:
        sums = ["rows", "clusters", "skipped_joins", "tied_rows", "outbid_rows"]
        self.counts = {name: sum(one[name] for one in parts) for name in sums}
        self.counts["largest_cluster"] = max((one["largest_cluster"] for one in parts), default=0)
        firsts = [min(filter(None, (one["examples"][at] for one in parts)), default=None) for at in (0, 1)]
        self.counts["examples"] = [first and first[-1] for first in firsts]
        self._work.notes += [note for one in parts for note in one["notes"]]

    def remarks(self, has_one_partner: Sequence[bool]) -> list[str]:
        """On the rows whose best partners tied, and on those that lost theirs."""
        if "examples" not in self.counts:
            return []
        counts = [self.counts["tied_rows"], self.counts["outbid_rows"]]
        arguments = {"has_one_partner": has_one_partner, "counts": counts, "names": self.counts["examples"]}
        return part("remarks", arguments, shape=replace(self._shape, labels=None))[1]

    def warnings(self) -> list[str | None]:
        """Those of `block`, on its clusters."""
        skipped = self.counts.get("skipped_joins", 0)
        fact = _native.swallowing(self.counts["largest_cluster"], self.counts["all_rows"])
        return [
            f"skipped {skipped:,} join{'s' * (skipped > 1)} that would break a constraint or a label"
            * (skipped > 0),
            fact and f"{fact}; tighten the rules, or pass a placeholder to null=",
        ]


def node_of(side: int, id: str, work: Job) -> str:
    """As `node`, on the driver."""
    return id if len(work.tables) == 1 else f"{side}{id}"
