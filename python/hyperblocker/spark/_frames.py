"""A job's DataFrames, and their ids."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types

from .._tables import is_spark, wanted
from ..errors import InputError
from ._arrow import in_utc
from ._executor import part
from ._version import check

# Spark gives an id of these types the text that one machine does, and casts it back without loss.
PLAIN = (types.StringType, types.IntegralType, types.DateType, types.BooleanType)


class Frame:
    """Its columns go by position, as `_0`, `_1` and so on, so that no name needs quoting.

    After them, `rows` has the text of each row's id.
    """

    def __init__(self, frame: DataFrame, name: str, id_names: Sequence[str]) -> None:
        self.original, self.name, self.headers = frame, name, frame.columns
        self.rows = by_position(frame)
        # `a,b` is two names, unless a column is called that.
        names = [one for name in id_names for one in ([name] if self.named(name) else name.split(","))]
        self.id_indexes = [self._id_index(name) for name in names]
        kinds = [frame.schema[at].dataType for at in self.id_indexes]
        parts = [self.column(at).cast("string") for at in self.id_indexes]
        self._is_plain = all(isinstance(kind, PLAIN) for kind in kinds)
        if not self._is_plain:
            parts = [functions.col(f"text{at}") for at in self.id_indexes]
            texts = [types.StructField(f"text{at}", types.StringType()) for at in self.id_indexes]
            schema = types.StructType([*self.rows.schema, *texts])
            self.rows = self.rows.mapInArrow(WithTexts(self.id_indexes), schema)
        self.rows = self.rows.select(*self.columns(), _joined(parts).alias("row_id"))
        self.id = functions.col("row_id")
        self.id_type = kinds[0] if len(kinds) == 1 else types.StringType()
        self.typed_id = self.column(self.id_indexes[0]) if len(kinds) == 1 else self.id

    def _id_index(self, name: str) -> int:
        alike = self.named(name)
        if len(alike) != 1:
            raise InputError(
                f"{self.name} needs one column `{name}`, and has {len(alike)}; on Spark rows have no "
                "numbers, so name one or more columns whose values are distinct with id="
            )
        return alike[0]

    def named(self, name: str) -> list[int]:
        """The columns that a name stands for. Letter case only counts where two differ by nothing else."""
        exact = [at for at, header in enumerate(self.headers) if header == name]
        alike = [at for at, header in enumerate(self.headers) if header.casefold() == name.casefold()]
        return exact or alike

    def among(self, names: Iterable[str]) -> list[int]:
        """The columns that may be one of these, where `*` is every one."""
        is_wanted = wanted(names)
        return [at for at, header in enumerate(self.headers) if is_wanted(header)]

    @staticmethod
    def column(index: int) -> Column:
        return functions.col(f"_{index}")

    def columns(self) -> list[Column]:
        return [self.column(at) for at in range(len(self.headers))]

    def with_typed_id(self, pairs: DataFrame, name: str) -> DataFrame:
        """`pairs`, whose column `name` holds the text of this frame's ids, with the ids themselves there."""
        if self._is_plain or len(self.id_indexes) > 1:
            return pairs.withColumn(name, functions.col(name).cast(self.id_type))
        typed = pairs.join(self.rows.select(self.id.alias(name), self.typed_id.alias("typed")), name, "left")
        return typed.withColumn(name, functions.col("typed")).select(pairs.columns)


@dataclass(frozen=True)
class WithTexts:
    """Appends the text that one machine gives the cells of some columns."""

    indexes: Sequence[int]

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            texts, _, _ = part("texts", {}, [in_utc(pa.Table.from_batches([batch]).select(self.indexes))])
            arrays = [*batch.columns, *(column.combine_chunks() for column in texts.columns)]
            yield pa.RecordBatch.from_arrays(
                arrays, [*batch.schema.names, *(f"text{at}" for at in self.indexes)]
            )


def _joined(parts: Sequence[Column]) -> Column:
    """A composite id is written `a:b`. It is missing if all its parts are blank."""
    if len(parts) == 1:
        return parts[0]
    filled = [functions.coalesce(part, functions.lit("")) for part in parts]
    return functions.when(functions.concat(*filled).rlike(r"\S"), functions.concat_ws(":", *filled))


def by_position(frame: DataFrame) -> DataFrame:
    return frame.toDF(*(f"_{at}" for at in range(len(frame.columns))))


def stacked(frames: Iterable[DataFrame]) -> DataFrame:
    """One below the other, by the names of their columns."""
    return reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)


def frames(left: DataFrame, right: DataFrame | None, settings: Mapping[str, Any]) -> list[Frame]:
    tables = [left] if right is None else [left, right]
    if not all(map(is_spark, tables)):
        raise TypeError("the tables must be Spark DataFrames; pass others to hyperblocker.block")
    check(left.sparkSession.version, "this Spark")
    names = ["the table"] if right is None else ["the left table", "the right table"]
    ids = [settings.get(f"{side}_columns") or [settings[side] or "id"] for side in ("left_id", "right_id")]
    return [Frame(*each) for each in zip(tables, names, ids, strict=False)]
