"""Known matches in a DataFrame, read as one machine reads them from a file."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, functions
from pyspark.sql.functions import col, lit

from .._tables import is_spark
from ..errors import InputError
from ._cluster import Cache
from ._frames import Frame, by_position

YES, NO, UNSURE = ["1", "1.0", "true", "yes"], ["0", "0.0", "false", "no"], ["", "?", "unsure"]


def labels(
    truth: DataFrame | None, clusters: DataFrame | None, tables: Sequence[Frame], cache: Cache
) -> tuple[DataFrame, list[str]]:
    """Each distinct pair of known ids as `left_id`, `right_id` and a boolean `label`; and any warnings.

    In one table the lesser id is on the left. A pair that is listed as a match is one, whatever else is said.
    """
    given = truth if clusters is None else clusters
    if given is None or (truth is not None and clusters is not None):
        raise InputError("give truth or truth_clusters, and not both")
    if not is_spark(given):
        raise TypeError("the matches must be a Spark DataFrame too; make one with spark.createDataFrame")
    if len(given.columns) < 2:
        raise InputError("the matches have one column; put two ids, or an id and its cluster, side by side")
    pairs, notes = _listed(given) if clusters is None else (_within_clusters(given, tables), [])
    for at, side in enumerate(["left", "right"]):
        pairs = _looked_up(pairs, side, tables[-at])
    pairs = cache.keep(pairs)
    is_known = col("left_id").isNotNull() & col("right_id").isNotNull()
    unknown = functions.when(col("left_id").isNull(), col("left")).otherwise(col("right"))
    [(known, strangers, example)] = pairs.agg(
        functions.count_if(is_known & col("label")),
        functions.count_if(~is_known),
        functions.min(functions.when(~is_known, unknown)),
    ).collect()
    if not known:
        raise InputError("no match has two known ids; put the left id first, and check id=")
    if strangers:
        notes.append(
            f"no table has the id `{example}`; matches like it are left out of every figure: {strangers:,}"
        )
    pairs = pairs.where(is_known)
    if len(tables) == 1:
        pairs = in_order(pairs.where(col("left_id") != col("right_id")))
    return pairs.groupBy("left_id", "right_id").agg(functions.max("label").alias("label")), notes


def in_order(pairs: DataFrame) -> DataFrame:
    ids = [col("left_id"), col("right_id")]
    return pairs.withColumns({"left_id": functions.least(*ids), "right_id": functions.greatest(*ids)})


def _text(index: int) -> Column:
    return functions.coalesce(Frame.column(index).cast("string"), lit(""))


def _listed(truth: DataFrame) -> tuple[DataFrame, list[str]]:
    names, rows, label, notes = [name.casefold() for name in truth.columns], by_position(truth), lit(True), []
    for at in [names.index(name, 2) for name in ("label", "match") if name in names[2:]][:1]:
        cell = functions.lower(functions.trim(_text(at)))
        if rows.where(~cell.isin(YES + NO + UNSURE)).isEmpty():
            rows, label = rows.where(~cell.isin(UNSURE)), cell.isin(YES)
        else:
            notes.append(
                f"`{truth.columns[at]}` is not all 0 or 1, so it is passed over, and every pair is a match"
            )
    return rows.select(_text(0).alias("left"), _text(1).alias("right"), label.alias("label")), notes


def _within_clusters(clusters: DataFrame, tables: Sequence[Frame]) -> DataFrame:
    """The columns are an id and then a cluster, or the reverse by their names, or those of `block`."""
    names = [name.casefold() for name in clusters.columns]
    is_cluster = [any(word in name for word in ("cluster", "entity", "group", "component")) for name in names]
    is_reversed = is_cluster[0] and not is_cluster[1]
    has_sides = is_reversed and names[1] == "table" and "id" in names
    id, cluster = (
        names.index("id") if has_sides else int(is_reversed),
        functions.trim(_text(int(not is_reversed))),
    )
    members = by_position(clusters).where(cluster != "")

    def side(name: str, table: Frame) -> DataFrame:
        rows = members.where(_text(1) == name) if has_sides and len(tables) == 2 else members
        rows = rows.select(cluster.alias("cluster"), _text(id).alias(name))
        is_found = col(f"{name}_id").isNotNull()
        return (
            rows
            if has_sides or len(tables) == 1
            else _looked_up(rows, name, table).where(is_found).select(rows.columns)
        )

    left, right = side("left", tables[0]), side("right", tables[-1])
    if (
        len(tables) == 2
        and not has_sides
        and not left.select("left").intersect(right.select("right")).isEmpty()
    ):
        raise InputError(
            "an id of the clusters is in both tables; give the columns `cluster_id`, `table` and `id`, "
            "with `left` or `right` in the second"
        )
    pairs = left.join(right, "cluster").select("left", "right", lit(True).alias("label"))
    return pairs.where(col("left") < col("right")) if len(tables) == 1 else pairs


def _looked_up(pairs: DataFrame, side: str, table: Frame) -> DataFrame:
    """Adds `{side}_id`: the id that the column `side` spells, or null. pandas may have made `7` a float."""
    loose = functions.regexp_replace(functions.trim(col(side)), r"\.0$", "")
    for name, spelling in [("exact", col(side)), ("loose", loose)]:
        pairs = pairs.join(table.rows.select(table.id.alias(name)), spelling == col(name), "left")
    return pairs.withColumn(f"{side}_id", functions.coalesce("exact", "loose")).drop("exact", "loose")
