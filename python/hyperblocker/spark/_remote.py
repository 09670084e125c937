"""What the native part asks of a job's tables when it reads known matches or learns rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, functions
from pyspark.sql.functions import col

from .._api import known_matches
from .._tables import is_spark
from .._task import parsed
from ..errors import InputError
from ._block import Job
from ._cluster import job
from ._frames import by_position

# A left id, a right id, and whether they match.
Label = tuple[str, str, bool]
# The rows in each piece of a table that goes to the executors.
PIECE_ROWS = 1 << 18


class RemoteTables:
    """The methods of the Rust trait of this name."""

    def __init__(self, work: Job, rows: Sequence[int] = (), sample_rows: int = 0) -> None:
        self._work, self._rows, self._sample_rows = work, rows, sample_rows
        self._spark = work.tables[0].rows.sparkSession

    def __len__(self) -> int:
        return len(self._work.tables)

    def ids_among(self, at: int, ids: list[str]) -> list[str]:
        table = self._work.tables[at]
        found = _distributed(self._spark, id=ids).join(table.rows.select(table.id.alias("id")), "id", "semi")
        return [id for part in _collected(found) for id in part.column(0).to_pylist()]

    def sample(self, at: int, kept: list[str]) -> pa.Table:
        """Its rows are in order, and its ids are text."""
        table = self._work.tables[at]
        place = functions.pmod(functions.xxhash64(table.id), functions.lit(max(self._rows[at], 1)))
        wanted = functions.broadcast(_distributed(self._spark, kept=sorted(set(kept))))
        drawn = table.rows.join(wanted, table.id == col("kept"), "left")
        drawn = drawn.where((place < self._sample_rows) | col("kept").isNotNull()).drop("kept")
        if not (parts := _collected(drawn.withColumn(f"_{table.id_index}", table.id))):
            raise InputError(f"{table.name}: there are no pairs to learn from; give a table with rows")
        return pa.concat_tables(parts).rename_columns(table.headers)

    def run(self, rules: str, matches: list[Label]) -> tuple[int, int, list[str]]:
        with job() as cache:
            pairs, _, notes = self._work.pairs(parsed(rules), cache)
            marked = self.marked(pairs, matches)
            [(count, found)] = marked.agg(functions.count("*"), functions.count("match")).collect()
        return count, found, notes

    def marked(self, pairs: DataFrame, matches: list[Label]) -> DataFrame:
        """Adds the column `match` to pairs. It is null unless the pair is one of `matches`."""
        ids = [col("left_id"), col("right_id")]
        if len(self) == 1:
            pairs = pairs.withColumns(
                {"left_id": functions.least(*ids), "right_id": functions.greatest(*ids)}
            )
        lefts, rights = [match[0] for match in matches], [match[1] for match in matches]
        known = _distributed(self._spark, left_id=lefts, right_id=rights)
        return pairs.join(known.withColumn("match", functions.lit(True)), ["left_id", "right_id"], "left")


def fetched_truth(
    truth: DataFrame | None, clusters: DataFrame | None, stated: dict[str, Any]
) -> tuple[pa.Table | None, dict[str, Any]]:
    """The table of known matches, as text on the driver, and the settings that say which kind it is."""
    given, stated = known_matches(truth, clusters, stated)
    if given is None:
        return None, stated
    if not is_spark(given):
        raise TypeError("the matches must be a Spark DataFrame too; make one with spark.createDataFrame")
    rows = by_position(given)
    parts = _collected(rows.select([col(name).cast("string") for name in rows.columns]))
    empty = pa.table({name: pa.array([], pa.string()) for name in rows.columns})
    return (pa.concat_tables(parts) if parts else empty).rename_columns(given.columns), stated


def _collected(frame: DataFrame) -> list[pa.Table]:
    """Spark 3.5 has no public way to move Arrow data to or from the driver, so it goes as bytes."""

    def as_streams(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write_batch(batch)
            yield pa.RecordBatch.from_pydict({"stream": [sink.getvalue().to_pybytes()]})

    streams = frame.mapInArrow(as_streams, "stream binary").collect()
    return [pa.ipc.open_stream(bytes(row[0])).read_all() for row in streams]


def _distributed(spark: SparkSession, **columns: list[str]) -> DataFrame:
    """Columns of text as a DataFrame. They are sent as a few long lists, which is far quicker than rows."""
    starts = range(0, len(next(iter(columns.values()))), PIECE_ROWS)
    pieces = [[cells[start : start + PIECE_ROWS] for cells in columns.values()] for start in starts]
    lists = spark.createDataFrame(pieces, ", ".join(f"{name} array<string>" for name in columns))
    return lists.select(functions.inline(functions.arrays_zip(*columns)))
