"""Arrow data on its way between Spark, the driver and the native part."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, functions

# The bytes in each piece of a table that goes to the driver; Spark Connect takes 128 MB in a message.
PIECE_BYTES = 8 << 20
# The rows in each piece of a table that goes to the executors.
PIECE_ROWS = 1 << 18


def in_utc(table: pa.Table, headers: Sequence[str] | None = None) -> pa.Table:
    """The table as one machine reads it from Parquet. Spark labels timestamps with its session's zone."""
    columns = [
        pa.chunked_array([chunk.view(kind) for chunk in column.chunks], kind)
        if kind != column.type
        else column
        for column, kind in zip(table.columns, map(_in_utc, table.schema.types), strict=True)
    ]
    return pa.Table.from_arrays(columns, names=list(headers or table.column_names))


def _in_utc(kind: pa.DataType) -> pa.DataType:
    def inner(field: pa.Field) -> pa.Field:
        return field.with_type(_in_utc(field.type))

    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_map(kind):
        return pa.map_(inner(kind.key_field), inner(kind.item_field))
    if pa.types.is_list(kind):
        return pa.list_(inner(kind.value_field))
    return pa.struct(list(map(inner, kind))) if pa.types.is_struct(kind) else kind


def gathered(batches: Iterable[pa.RecordBatch], most_bytes: float) -> Iterator[pa.Table]:
    """Batches, joined into tables of about so many bytes."""
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= most_bytes:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def collected(frame: DataFrame, headers: Sequence[str] | None = None) -> pa.Table:
    """Spark 3.5 has no public way to move Arrow data to or from the driver, so it goes as bytes."""

    def as_streams(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            rows = max(len(batch) * PIECE_BYTES // max(batch.nbytes, 1), 1)
            for start in range(0, len(batch), rows):
                with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
                    writer.write_batch(batch.slice(start, rows))
                yield pa.RecordBatch.from_pydict({"stream": [sink.getvalue().to_pybytes()]})

    streams = frame.mapInArrow(as_streams, "stream binary").collect()
    parts = [pa.ipc.open_stream(bytes(row[0])).read_all() for row in streams]
    empty = pa.table({name: pa.array([], pa.string()) for name in frame.columns})
    return in_utc(pa.concat_tables(parts) if parts else empty, headers)


def distributed(spark: SparkSession, **columns: Sequence[str]) -> DataFrame:
    """Columns of text as a DataFrame. They are sent as a few long lists, which is far quicker than rows."""
    starts = range(0, len(next(iter(columns.values()))), PIECE_ROWS)
    pieces = [[list(cells[start : start + PIECE_ROWS]) for cells in columns.values()] for start in starts]
    lists = spark.createDataFrame(pieces, ", ".join(f"{name} array<string>" for name in columns))
    return lists.select(functions.inline(functions.arrays_zip(*columns)))
