"""Connected components in DataFrame operations, by alternating large-star and small-star steps.

Kiveris, Lattanzi, Mirrokni, Rastogi and Vassilvitskii, "Connected Components in MapReduce and Beyond",
SoCC 2014. Each step keeps the components as they are, and they become stars in O(log² n) rounds at worst.
"""

import itertools
from collections.abc import Sequence
from functools import reduce

from pyspark.sql import Column, DataFrame, Window, functions
from pyspark.sql.functions import col, lit

from ._cluster import Cache
from ._frames import Frame, stacked


def _both_ways(edges: DataFrame) -> DataFrame:
    ends = [
        functions.struct(col(a).alias("node"), col(b).alias("other"))
        for a, b in [("high", "low"), ("low", "high")]
    ]
    return edges.select(functions.inline(functions.array(*ends)))


def _large_star(edges: DataFrame) -> DataFrame:
    """Joins each node's greater neighbours to the least of its neighbours and itself."""
    least = functions.least(col("node"), functions.min("other").over(Window.partitionBy("node")))
    joined = _both_ways(edges).withColumn("low", least).where(col("other") > col("node"))
    return joined.select(col("other").alias("high"), "low")


def _small_star(edges: DataFrame) -> DataFrame:
    """Joins each node and its lesser neighbours to the least of those."""
    # The window and the removal of repeats then share one shuffle.
    edges = edges.repartition("high").distinct()
    joined = edges.withColumn("least", functions.min("low").over(Window.partitionBy("high")))
    high = functions.when(col("low") == col("least"), col("high")).otherwise(col("low"))
    return joined.select(high.alias("high"), col("least").alias("low"))


def _are_stars(edges: DataFrame) -> bool:
    """Whether each node that has a lesser neighbour has no other."""
    ends = (
        _both_ways(edges)
        .groupBy("node")
        .agg(functions.min("other").alias("low"), functions.max("other").alias("high"))
    )
    return ends.where((col("low") < col("node")) & (col("low") != col("high"))).isEmpty()


def stars(edges: DataFrame, cache: Cache) -> DataFrame:
    """For each node but the least of its component, that one. Edges have the columns `high` and `low`."""
    # Rounds are run in ever longer stretches, since each DataFrame that is persisted upon another makes
    # Spark's plans slower to build. A checkpoint would not, but it does not survive a lost executor.
    for stretch in itertools.count(2):
        old = edges
        edges = cache.keep(reduce(lambda edges, _: _small_star(_large_star(edges)), range(stretch), edges))
        has_ended = _are_stars(edges)
        cache.release(old)
        if has_ended:
            break
    return edges.distinct()


def node(side: int, id: Column, tables: Sequence[Frame]) -> Column:
    """A row's name among those of both tables."""
    return id if len(tables) == 1 else functions.concat(lit(str(side)), id)


def numbered(
    roots: DataFrame, tables: Sequence[Frame], typed_ids: bool, cache: Cache
) -> tuple[DataFrame, int, int]:
    """Every row with its cluster, numbered from 1 in the order of their first rows; their number; and the
    largest size. `roots` has some nodes as `high`, each with one of its cluster as `low`, and any other
    columns to show.
    """

    def members(at: int, table: Frame) -> DataFrame:
        # The lower bits of this number count a partition's rows, and the upper ones the partitions.
        order = functions.monotonically_increasing_id() + (at << 62)
        return table.rows.select(
            node(at, table.id, tables).alias("high"),
            order.alias("order"),
            lit(["left", "right"][at]).alias("table"),
            (table.typed_id if keeps_types else table.id).alias("id"),
        )

    keeps_types = typed_ids and len({table.id_type for table in tables}) == 1
    shown = [*["table"] * (len(tables) - 1), "id", *roots.columns[2:]]
    rows = stacked(itertools.starmap(members, enumerate(tables))).join(roots, "high", "left")
    first = functions.min("order").over(Window.partitionBy(functions.coalesce("low", "high")))
    # Clusters are numbered within runs of a million rows, and the runs' totals give their offsets.
    rows = cache.keep(
        rows.select(*shown, first.alias("first")).withColumn("run", functions.shiftright("first", 20))
    )
    sizes = rows.groupBy("run", "first").count().groupBy("run")
    runs = sorted(sizes.agg(functions.count("*"), functions.max("count")).collect())
    offsets = zip(
        [run[0] for run in runs], itertools.accumulate([0, *(run[1] for run in runs)]), strict=False
    )
    starts = roots.sparkSession.createDataFrame(list(offsets), "run long, offset long")
    number = col("offset") + functions.dense_rank().over(Window.partitionBy("run").orderBy("first"))
    result = rows.join(functions.broadcast(starts), "run").select(number.alias("cluster_id"), *shown)
    return result, sum(run[1] for run in runs), max((run[2] for run in runs), default=0)
