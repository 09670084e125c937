"""Spark as a cluster for the native driver. It moves messages, and knows nothing of what they mean.

Only DataFrame operations that Spark 3.5 and Spark Connect have are used, and no SparkContext.
"""

import re
import uuid
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from typing import ClassVar

import numpy as np
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, functions

from ..errors import InputError, Note, RunError
from ._executor import StageRunner
from ._frames import Frame

MESSAGES = "task int, message binary"
MESSAGE_COLUMNS = ["task", "message"]
# The task of a report.
DRIVER = -1


class Cache:
    """The DataFrames that one job has persisted."""

    # A DataFrame that is derived from a result does not keep that result alive, and still needs what it
    # was made from. So the cache of a result that is gone is only dropped when the next job starts.
    _lent: ClassVar[list[tuple["weakref.ref[DataFrame]", list[DataFrame]]]] = []

    def __init__(self) -> None:
        self._kept: list[DataFrame] = []
        self._can_keep = True
        for lent in [lent for lent in self._lent if lent[0]() is None]:
            # Its session may have stopped, or another thread may have been first.
            with suppress(Exception):
                self._lent.remove(lent)
                for frame in lent[1]:
                    frame.unpersist()

    def keep(self, frame: DataFrame) -> DataFrame:
        try:
            self._kept += [frame.persist()] if self._can_keep else []
        except PySparkException as error:
            self._can_keep, reason = False, str(error).partition("\n")[0]
            warnings.warn(
                f"Spark cannot persist here ({reason}), so stages are run again", Note, stacklevel=2
            )
        return frame

    def release(self, frame: DataFrame) -> None:
        if any(kept is frame for kept in self._kept):
            self._kept = [kept for kept in self._kept if kept is not frame]
            frame.unpersist()

    def clear(self) -> None:
        while self._kept:
            self._kept.pop().unpersist()

    def lend(self, result: DataFrame) -> DataFrame:
        """Leaves the DataFrames persisted for a result that is yet to be used."""
        self._lent.append((weakref.ref(result), self._kept))
        self._kept = []
        return result


@contextmanager
def job() -> Iterator[Cache]:
    """A cache for the job's length. An executor's error is raised as it was there."""
    cache = Cache()
    try:
        yield cache
    except PySparkException as error:
        ours = re.search(
            r"hyperblocker\.errors\.(Input|Run)Error: (.*?)(\n\s*(\n|at )|\Z)", str(error), re.DOTALL
        )
        if ours:
            raise (InputError if ours[1] == "Input" else RunError)(ours[2].strip()) from error
        if "spark.driver.maxResultSize" in str(error):
            raise RunError(
                "the driver was sent over spark.driver.maxResultSize; raise that, or lower collect_bytes="
            ) from error
        if "No module named 'hyperblocker" in str(error):
            raise RunError("an executor lacks the package hyperblocker; install it on every one") from error
        raise
    finally:
        with suppress(PySparkException):
            cache.clear()


def partition_keys(tasks: int) -> list[int]:
    """For each partition, a number that Spark's hash sends to it: MurmurHash3, with the seed 42.

    Task numbers themselves would leave a third of the partitions empty. Only the balance depends on this.
    """

    def rotated(words: np.ndarray, bits: int) -> np.ndarray:
        return np.asarray(words << np.uint32(bits) | words >> np.uint32(32 - bits))

    numbers = np.arange(32 * tasks + 64, dtype=np.uint32)
    mixed = rotated(numbers * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593) ^ np.uint32(42)
    mixed = (rotated(mixed, 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ np.uint32(4)
    for shift, factor in [(16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)]:
        mixed = (mixed ^ mixed >> np.uint32(shift)) * np.uint32(factor)
    keys = np.zeros(tasks, np.int64)
    keys[mixed.view(np.int32) % tasks] = numbers
    return [int(key) for key in keys]


class Cluster:
    """The methods that the native driver calls. Its data are DataFrames of `MESSAGES`."""

    def __init__(self, frames: Sequence[Frame], cache: Cache, task_bytes: int) -> None:
        self._frames, self._cache = frames, cache
        # A stage that need not see all of a task's input takes about this much at a time.
        self._most_bytes = min(task_bytes // 16, 32 << 20)

    def read(self, table: int, columns: Sequence[int], stage: bytes) -> DataFrame:
        frame = self._frames[table]
        order = functions.monotonically_increasing_id().alias("order")
        rows = frame.rows.select(order, frame.id, *map(frame.column, columns))
        id_name = ":".join(frame.headers[at] for at in frame.id_indexes)
        headers = ["order", id_name, *(frame.headers[at] for at in columns)]
        runner = StageRunner(stage, MESSAGE_COLUMNS, self._most_bytes, frame.name, headers)
        # Spark would take an earlier job's cache for an equal plan, though the files may have changed since.
        is_ours = functions.col("task").cast("string") != uuid.uuid4().hex
        return rows.mapInArrow(runner, MESSAGES).where(is_ours)

    def map(self, data: DataFrame, stage: bytes) -> DataFrame:
        messages = data.where(functions.col("task") != DRIVER).select("message")
        return messages.mapInArrow(StageRunner(stage, MESSAGE_COLUMNS, self._most_bytes), MESSAGES)

    def shuffle(self, data: Sequence[DataFrame], tasks: int, stage: bytes) -> DataFrame:
        return _shuffled(data, tasks).mapInArrow(StageRunner(stage, MESSAGE_COLUMNS), MESSAGES)

    def pairs(self, data: DataFrame, tasks: int, stage: bytes, columns: int) -> DataFrame:
        """Its columns are `left_id`, `right_id`, and then `detail0`, `detail1` and so on."""
        names = ["left_id", "right_id", *(f"detail{at}" for at in range(columns - 2))]
        schema = ", ".join(f"{name} string" for name in names)
        return _shuffled([data], tasks).mapInArrow(StageRunner(stage, names), schema)

    def reports(self, data: DataFrame) -> list[bytes]:
        return [
            bytes(row[0]) for row in data.where(functions.col("task") == DRIVER).select("message").collect()
        ]

    def keep(self, data: DataFrame) -> list[bytes]:
        return self.reports(self._cache.keep(data))

    def release(self, data: DataFrame) -> None:
        self._cache.release(data)


def _shuffled(data: Sequence[DataFrame], tasks: int) -> DataFrame:
    messages = reduce(lambda a, b: a.union(b), data).where(functions.col("task") != DRIVER)
    # One literal, since Spark is slow to plan an array of thousands.
    keys = functions.split(functions.lit(",".join(map(str, partition_keys(tasks)))), ",").cast("array<int>")
    return messages.repartition(tasks, functions.get(keys, functions.col("task"))).select("message")
