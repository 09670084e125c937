"""What the driver asks of a job's tables when it reads known matches or learns rules."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, functions
from pyspark.sql.functions import col

from .._api import known_matches
from .._tables import Table, is_spark, source
from .._task import parsed
from ..errors import InputError
from ._arrow import collected, distributed
from ._cluster import job
from ._frames import by_position
from ._job import Job

# A left id, a right id, and whether they match.
Label = tuple[str, str, bool]
SAMPLE_ROWS = 200_000


class RemoteTables:
    """It has the methods of the Rust trait of this name."""

    def __init__(self, work: Job, sample_rows: int = SAMPLE_ROWS) -> None:
        if sample_rows < 2:
            raise InputError("sample_rows is a count from 2")
        self.work, self._sample_rows = work, sample_rows

    def __len__(self) -> int:
        return len(self.work.tables)

    @cached_property
    def _sizes(self) -> list[tuple[int, int]]:
        return [_size(table.rows) for table in self.work.tables]

    @property
    def rows(self) -> list[int]:
        return [rows for rows, _ in self._sizes]

    def room(self) -> int:
        """The rows of each table that the driver may collect."""
        each = sum(size / max(rows, 1) for rows, size in self._sizes)
        return max(int(self.work.limits.driver_bytes / max(each, 1)), 4)

    def most_rows(self) -> int:
        """Those that a sample of one table may have."""
        return min(self._sample_rows, self.room())

    def fit(self) -> bool:
        """Whether the whole tables can be their own sample."""
        return (
            max(self.rows) <= self._sample_rows
            and sum(s for _, s in self._sizes) <= self.work.limits.driver_bytes
        )

    def ids_among(self, at: int, ids: list[str]) -> list[str]:
        table = self.work.tables[at]
        found = distributed(self.work.session, id=ids).join(
            table.rows.select(table.id.alias("id")), "id", "semi"
        )
        return list(collected(found).column(0).to_pylist())

    def drawn(self, at: int, count: int, kept: Iterable[str] = ()) -> tuple[pa.Table, list[str]]:
        """About `count` rows and those with the `kept` ids, in order; and the text of their ids."""
        table = self.work.tables[at]
        place = functions.pmod(functions.xxhash64(table.id), functions.lit(max(self.rows[at], 1)))
        wanted = functions.broadcast(distributed(self.work.session, kept=sorted(set(kept))))
        rows = table.rows.join(wanted, table.id == col("kept"), "left")
        drawn = collected(rows.where((place < count) | col("kept").isNotNull()).drop("kept"))
        return drawn.drop_columns("row_id").rename_columns(table.headers), drawn["row_id"].to_pylist()

    def whole(self, at: int) -> pa.Table:
        table = self.work.tables[at]
        return collected(by_position(table.original), table.headers)

    def sample(self, at: int, kept: list[str]) -> pa.Table:
        drawn, _ = self.drawn(at, min(self._sample_rows, self.room() // 2), kept)
        if not len(drawn):
            raise InputError(
                f"{self.work.tables[at].name}: there are no pairs to learn from; give a table with rows"
            )
        return drawn

    def run(self, rules: str, matches: list[Label]) -> tuple[int, int, list[str]]:
        with job() as cache:
            marked = self.marked(self.work.pairs(parsed(rules), cache).frame, matches)
            [(count, found)] = marked.agg(functions.count("*"), functions.count("match")).collect()
        notes, self.work.notes = self.work.notes, []
        return count, found, notes

    def marked(self, pairs: DataFrame, matches: list[Label]) -> DataFrame:
        """Adds the column `match` to pairs. It is null unless the pair is one of `matches`."""
        ids = [col("left_id"), col("right_id")]
        if len(self) == 1:
            pairs = pairs.withColumns(
                {"left_id": functions.least(*ids), "right_id": functions.greatest(*ids)}
            )
        lefts, rights = [match[0] for match in matches], [match[1] for match in matches]
        known = distributed(self.work.session, left_id=lefts, right_id=rights)
        return pairs.join(known.withColumn("match", functions.lit(True)), ["left_id", "right_id"], "left")


def _size(frame: DataFrame) -> tuple[int, int]:
    """Its rows, and the bytes of their text with a few for each cell. They take no more in Arrow."""
    texts = [
        functions.coalesce(functions.octet_length(col(name).cast("string")), functions.lit(0))
        for name in frame.columns
    ]
    [(rows, *sums)] = frame.agg(functions.count("*"), *map(functions.sum, texts)).collect()
    return rows, sum(size or 0 for size in sums) + 8 * len(sums) * rows


def fetched(table: Table, work: Job) -> object:
    """A table of labels or of known matches, on the driver."""
    if not is_spark(table):
        return source(table)
    rows = by_position(table)
    if (size := _size(rows)[1]) > 2 * work.limits.result_bytes:
        raise InputError(
            f"the matches or labels take about {size / 2**20:,.1f} MiB, and the driver reads them all; "
            "pass a sample of them, or raise spark.driver.maxResultSize"
        )
    return collected(rows, table.columns)


def fetched_truth(
    truth: Table | None, clusters: Table | None, work: Job
) -> tuple[object | None, dict[str, Any]]:
    """The table of known matches, and the settings that say which kind it is."""
    given, stated = known_matches(truth, clusters, work.settings)
    return None if given is None else fetched(given, work), stated
