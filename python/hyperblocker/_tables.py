"""Turns what users hold into what the native part reads: a path or an Arrow stream."""

import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import pyarrow as pa

# A path, a pandas, Polars, PyArrow or DuckDB table, or anything else with `__arrow_c_stream__`.
Table = Any


def wanted(columns: Iterable[str] | None) -> Callable[[str], bool]:
    """Whether a header may be one of `columns` or the default id. `None` stands for all."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).strip().casefold()

    names = None if columns is None else {folded(name) for name in [*columns, "id"]}
    return lambda header: names is None or "*" in names or folded(header) in names


def source(table: Table, columns: Iterable[str] | None = None) -> object:
    """Only `columns` survive the conversion. The rest become nulls, so that none of them can fail."""
    is_wanted = wanted(columns)
    if isinstance(table, str | os.PathLike):
        return table
    if is_pandas(table):
        return _from_pandas(table, is_wanted)
    if (polars := sys.modules.get("polars")) and isinstance(table, polars.LazyFrame | polars.DataFrame):
        table = _from_polars(polars, table.lazy(), is_wanted)
    if is_spark(table):
        raise TypeError("this is a Spark DataFrame; pass it to hyperblocker.spark.block")
    if not hasattr(table, "__arrow_c_stream__"):
        raise TypeError(
            f"a {type(table).__name__} is no table; give a path, or a pandas, Polars, PyArrow or DuckDB table"
        )
    # The stream is read to its end, since a database may not have two of them open at once.
    reader = pa.RecordBatchReader.from_stream(table)
    kept = [is_wanted(name) for name in reader.schema.names]
    schema = pa.schema(
        f if keep else pa.field(f.name, pa.null()) for f, keep in zip(reader.schema, kept, strict=True)
    )

    def narrowed(batch: pa.RecordBatch) -> pa.RecordBatch:
        arrays = [batch.column(at) if keep else pa.nulls(len(batch)) for at, keep in enumerate(kept)]
        return pa.record_batch(arrays, schema=schema)

    return pa.Table.from_batches(map(narrowed, reader), schema)


def is_spark(table: Table) -> bool:
    """Before Spark 4, the DataFrames of Spark Connect are of an unrelated class."""
    modules = map(sys.modules.get, ["pyspark.sql", "pyspark.sql.connect.dataframe"])
    return any(module and isinstance(table, module.DataFrame) for module in modules)


def is_pandas(table: Table) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(table, pandas.DataFrame)


def with_index_as_id(frame: Any) -> tuple[Any, str | None]:
    """Gives a pandas frame that has no `id` its index as a column, and returns that column's name too."""
    if not is_pandas(frame) or any(map(wanted([]), map(str, [*frame.columns, *frame.index.names]))):
        return frame, None
    name, index = "index", frame.index
    while any(map(wanted([name]), map(str, frame.columns))):
        name = f"_{name}"
    levels = [str(f"level_{at}" if level is None else level) for at, level in enumerate(index.names)]
    labels = index if index.nlevels == 1 else [dict(zip(levels, label, strict=True)) for label in index]
    return frame.assign(**{name: labels}), name


def _from_polars(polars: Any, frame: Any, is_wanted: Callable[[str], bool]) -> Any:
    """Arrow has no 128-bit integers and no Python objects, so those become text."""

    def converted(name: str, kind: Any) -> Any:
        if not is_wanted(name):
            return polars.lit(None).alias(name)
        if kind == polars.Object:
            return polars.col(name).map_elements(str, return_dtype=polars.String)
        return (
            polars.col(name).cast(polars.String) if str(kind) in ("Int128", "UInt128") else polars.col(name)
        )

    return frame.with_columns(
        converted(name, kind) for name, kind in frame.collect_schema().items()
    ).collect()


def _from_pandas(frame: Any, is_wanted: Callable[[str], bool]) -> pa.Table:
    """pandas would convert every column, and fail on any that mixes types."""
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((str(name), frame.index.get_level_values(level).to_series()))
    arrays = [_array(column) if is_wanted(name) else (pa.nulls(len(frame)), None) for name, column in columns]
    fields = [
        pa.field(name, array.type, metadata=mark)
        for (name, _), (array, mark) in zip(columns, arrays, strict=True)
    ]
    return pa.table([array for array, _ in arrays], schema=pa.schema(fields))


def _array(column: Any) -> tuple[pa.Array, dict[str, str] | None]:
    """A column of mixed types becomes text, with a mark that lists the rows whose cells were numbers."""
    try:
        return pa.array(column, from_pandas=True), None
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        is_missing = column.isna().to_numpy(dtype=bool)
        texts = [str(cell).encode(errors="backslashreplace").decode() for cell in column]
        numbers = [row for row, cell in enumerate(column) if isinstance(cell, Real | Decimal)]
        mark = {"ARROW:extension:name": "hyperblocker.mixed", "ARROW:extension:metadata": json.dumps(numbers)}
        return pa.array(texts, pa.large_string(), mask=is_missing), mark
