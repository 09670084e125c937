"""A job's DataFrames, and their ids."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import Column, DataFrame, functions, types

from .._tables import is_spark
from ..errors import InputError
from ._version import check

# An id of these types is cast back from its text without loss.
CASTS_BACK = (types.StringType, types.IntegralType, types.DecimalType, types.DateType, types.BooleanType)


class Frame:
    """Its columns go by position, so that no name needs quoting."""

    def __init__(self, frame: DataFrame, name: str, stated_id: str | None) -> None:
        self.original, self.name, self.headers = frame, name, frame.columns
        self.rows = by_position(frame)
        sought = stated_id or "id"
        alike = [at for at, header in enumerate(self.headers) if header.casefold() == sought.casefold()]
        if len(alike) != 1:
            raise InputError(
                f"{name} needs one column `{sought}`, and has {len(alike)}; on Spark rows have no numbers, "
                "so name a column of distinct values with id="
            )
        self.id_index = alike[0]
        self.typed_id = self.column(self.id_index)
        self.id = self.typed_id.cast("string")

    @staticmethod
    def column(index: int) -> Column:
        return functions.col(f"_{index}")

    def with_typed_id(self, pairs: DataFrame, name: str) -> DataFrame:
        """`pairs`, whose column `name` holds the text of this frame's ids, with the ids themselves there."""
        kind = self.original.schema[self.id_index].dataType
        if isinstance(kind, CASTS_BACK):
            return pairs.withColumn(name, functions.col(name).cast(kind))
        typed = pairs.join(self.rows.select(self.id.alias(name), self.typed_id.alias("typed")), name)
        return typed.withColumn(name, functions.col("typed")).select(pairs.columns)


def by_position(frame: DataFrame) -> DataFrame:
    return frame.toDF(*(f"_{at}" for at in range(len(frame.columns))))


def frames(left: DataFrame, right: DataFrame | None, settings: Mapping[str, Any]) -> list[Frame]:
    tables = [left] if right is None else [left, right]
    if not all(map(is_spark, tables)):
        raise TypeError("the tables must be Spark DataFrames; pass others to hyperblocker.block")
    check(left.sparkSession.version, "this Spark")
    names = ["the table"] if right is None else ["the left table", "the right table"]
    ids = [settings["left_id"], settings["right_id"]]
    return [Frame(*each) for each in zip(tables, names, ids, strict=False)]
