"""Turns what users hold into what the native part reads: a path or an Arrow stream."""

import os
import sys
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

# A path, a pandas, Polars, PyArrow or DuckDB table, or anything else with `__arrow_c_stream__`.
Table = Any


def wanted(columns: Iterable[str] | None) -> Callable[[str], bool]:
    """Whether a header may be one of `columns` or the default id. `None` stands for all."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).strip().casefold()

    names = None if columns is None else {folded(name) for name in [*columns, "id"]}
    return lambda header: names is None or folded(header) in names


def source(table: Table, columns: Iterable[str] | None = None) -> object:
    """Only `columns` need to survive the conversion."""
    if isinstance(table, str | os.PathLike):
        return table
    if (pandas := sys.modules.get("pandas")) and isinstance(table, pandas.DataFrame):
        return _from_pandas(table, wanted(columns))
    if (polars := sys.modules.get("polars")) and isinstance(table, polars.LazyFrame):
        return table.collect()
    if (spark := sys.modules.get("pyspark.sql")) and isinstance(table, spark.DataFrame):
        raise TypeError("this is a Spark DataFrame; pass it to hyperblocker.spark.block")
    if not hasattr(table, "__arrow_c_stream__"):
        raise TypeError(
            f"a {type(table).__name__} is no table; give a path, or a pandas, Polars, PyArrow or DuckDB table"
        )
    return table


def settled(source: object) -> object:
    """Reads a stream to its end, since a database may not have two of them open at once."""
    if not hasattr(source, "__arrow_c_stream__"):
        return source
    return pa.RecordBatchReader.from_stream(source).read_all()


def _from_pandas(frame: Any, is_wanted: Callable[[str], bool]) -> pa.Table:
    """pandas would convert every column, and fail on any that mixes types."""
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((str(name), frame.index.get_level_values(level).to_series()))
    arrays = [_array(column) if is_wanted(name) else pa.nulls(len(frame)) for name, column in columns]
    return pa.table(arrays, names=[name for name, _ in columns])


def _array(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([str(cell) for cell in column], pa.large_string(), mask=column.isna().to_numpy())
