"""What the driver does: checks the ids, plans on a sample, and lays out one shuffle."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions
from typing_extensions import Unpack

from .._tables import wanted
from .._task import RuleSource, Task, ValueOptions, parsed, read_columns, settings
from ..errors import InputError
from ._executor import ROUTING, Batches, Plan
from ._layout import TASK_ROWS, Layout, tiles

# The rows of each table that the driver plans on.
SAMPLE_ROWS = 2_000
# Hot keys are sought in a sample that has this many rows of a key that fills one tile.
HITS = 30


def block(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    rules: RuleSource,
    id: str | None = None,
    partitions: int | None = None,
    tile_rows: int = 20_000,
    **options: Unpack[ValueOptions],
) -> DataFrame:
    """Every pair of rows for which some rule holds, once, as the text columns `left_id` and `right_id`.

    The tables need an id column. `partitions` is the number of tasks, by default enough for the cores
    and for the rows. A key with over `tile_rows` rows is cut into tiles. The call checks the ids and
    samples the tables, so it reads them; the pairs are found when the result is used.
    """
    frames = [left] if right is None else [left, right]
    if not all(isinstance(frame, DataFrame) for frame in frames):
        raise TypeError("the tables must be Spark DataFrames; pass others to hyperblocker.block")
    if tile_rows < 1 or (partitions is not None and partitions < 1):
        raise InputError("partitions and tile_rows are counts from 1")
    rule_set, stated = parsed(rules), settings(id, options, ValueOptions)
    names = ["the table"] if right is None else ["the left table", "the right table"]
    ids = [
        _id_column(frame, stated[side], name)
        for frame, side, name in zip(frames, ["left_id", "right_id"], names, strict=False)
    ]
    stated |= {"left_id": ids[0], "right_id": ids[-1]}
    counts = [_checked_count(*each) for each in zip(frames, ids, names, strict=True)]
    is_wanted = wanted(read_columns(rule_set, stated))

    context = left.sparkSession.sparkContext

    def tasks_for(copies: float) -> int:
        return partitions or max(2 * context.defaultParallelism, math.ceil(sum(counts) * copies / TASK_ROWS))

    most_tiles = tiles(max(counts), tile_rows, tasks_for(1))
    samples = [_sample(frame, count, is_wanted) for frame, count in zip(frames, counts, strict=True)]
    native = json.loads(Task({"distribute": {"tiles": most_tiles}}, samples, stated, rule_set).reports()[0])
    cells = [
        {header: f"cell_{table}_{at}" for at, header in enumerate(frame.columns) if is_wanted(header)}
        for table, frame in enumerate(frames)
    ]
    plan = Plan(native, stated, cells)
    tables = [_rows(*each) for each in zip(frames, ids, cells, strict=True)]

    tasks = tasks_for(sum(group["copies"] for group in native["groups"]))
    # Signatures stand in for tiles of the whole table, so theirs are no smaller than those.
    signed_rows = max(tile_rows, max(counts) // most_tiles)
    limits = [signed_rows if group["key"]["similarity"] else tile_rows for group in native["groups"]]
    shared = context.broadcast((plan, Layout(len(tables), tasks, limits, _hot(plan, tables, limits))))

    def routed(table: int) -> DataFrame:
        def route(batches: Iterable[pa.RecordBatch]) -> Batches:
            plan, layout = shared.value
            return plan.route(layout, table, batches)

        return tables[table].mapInArrow(route, f"{ROUTING}, {tables[table].drop('hash').schema.toDDL()}")

    def pair(batches: Iterable[pa.RecordBatch]) -> Batches:
        plan, layout = shared.value
        return plan.pair(layout, batches)

    copies = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), map(routed, range(len(tables))))
    shuffled = copies.repartitionById(tasks, (functions.col("unit") % tasks).cast("int"))
    return shuffled.mapInArrow(pair, "left_id string, right_id string")


def _column(header: str) -> Column:
    return functions.col("`" + header.replace("`", "``") + "`")


def _id_column(frame: DataFrame, stated: str | None, name: str) -> str:
    sought = stated or "id"
    alike = [header for header in frame.columns if header.casefold() == sought.casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{name} needs one column `{sought}`, and has {len(alike)}; on Spark rows have no numbers, "
            "so name a column of distinct values with id="
        )
    return alike[0]


def _checked_count(frame: DataFrame, id: str, name: str) -> int:
    ids = frame.groupBy(_column(id).cast("string").alias("id")).count()
    is_empty = functions.coalesce(functions.col("id").rlike(r"(?U)^\s*$"), functions.lit(True))
    [(count, has_empty, repeated)] = ids.agg(
        functions.sum("count"),
        functions.max(is_empty),
        functions.min(functions.when(functions.col("count") > 1, functions.col("id"))),
    ).collect()
    if has_empty or repeated is not None:
        fault = "an id is empty" if has_empty else f"the id {repeated!r} is on more than one row"
        raise InputError(f"{name}: {fault}; give each row its own `{id}`, or name another column with id=")
    return int(count or 0)


def _sample(frame: DataFrame, count: int, is_wanted: Callable[[str], bool]) -> pa.Table:
    """The other columns stay, empty, so that a misspelt name gets its suggestion."""
    empty = functions.lit(None).cast("string")
    kept = frame.select([_column(name) if is_wanted(name) else empty.alias(name) for name in frame.columns])
    return kept.sample(fraction=min(0.5, SAMPLE_ROWS / max(count, 1)), seed=0).toArrow()


def _rows(frame: DataFrame, id: str, cells: Mapping[str, str]) -> DataFrame:
    text = _column(id).cast("string")
    return frame.select(
        functions.monotonically_increasing_id().alias("order"),
        functions.xxhash64(text).alias("hash"),
        text.alias("id"),
        *(_column(header).alias(name) for header, name in cells.items()),
    )


def _hot(plan: Plan, tables: Sequence[DataFrame], tile_rows: list[int]) -> dict[tuple[int, int], list[int]]:
    """By group and key, the estimated rows in each table, for the keys that outgrow their group's tile."""
    share, limit = min(1.0, HITS / min(tile_rows)), functions.get(functions.lit(tile_rows), "group")

    def keys(table: int) -> DataFrame:
        sample = tables[table].sample(fraction=share, seed=1)
        listed = sample.mapInArrow(lambda batches: plan.list_keys(table, batches), "group int, key long")
        return listed.withColumn("table", functions.lit(table))

    sides = range(len(tables))
    rows = [
        (functions.count_if(functions.col("table") == side) / share).alias(f"rows{side}") for side in sides
    ]
    counted = reduce(DataFrame.union, map(keys, sides)).groupBy("group", "key").agg(*rows)
    hot = counted.where(functions.greatest(functions.col("rows0"), f"rows{sides[-1]}") > limit).collect()
    return {(group, key): [round(count) for count in counts] for group, key, *counts in hot}
