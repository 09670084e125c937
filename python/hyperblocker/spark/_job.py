"""A job on DataFrames, and the keywords that every function here takes."""

import json
import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession, functions

from .. import _native
from .._task import IdColumns, ValueOptions, settings
from ..errors import InputError, Note
from ._cluster import Cache, Cluster
from ._frames import frames
from ._limits import Limits, Size

TILE_ROWS = 20_000


class SparkOptions(ValueOptions, total=False):
    partitions: int | None
    """The number of tasks. By default there are enough for the cores and for the memory."""
    tile_rows: int
    """A key with more rows is cut into strips."""
    worker_memory: Size | None
    """The memory of one Python worker. By default it follows from Spark's settings."""
    collect_bytes: Size | None
    """The most that a sample may take on the driver."""


@dataclass(frozen=True)
class Pairs:
    frame: DataFrame
    """It has `left_id`, `right_id`, and then the details, as `detail0`, `detail1` and so on."""
    headers: list[str]
    """Those of the details."""
    rows: list[int]
    """Those of each table."""
    is_best_only: list[bool]

    def detail(self, header: str) -> Column:
        return functions.col(self.name_of(header))

    def name_of(self, header: str) -> str:
        return f"detail{self.headers.index(header)}"


class Job:
    """All of a job but its rules."""

    def __init__(
        self, left: DataFrame, right: DataFrame | None, id: IdColumns, options: Mapping[str, Any]
    ) -> None:
        keywords = dict(options)
        tasks, tile_rows = keywords.pop("partitions", None), keywords.pop("tile_rows", TILE_ROWS)
        worker, collected = keywords.pop("worker_memory", None), keywords.pop("collect_bytes", None)
        self.settings = settings(id, keywords, ValueOptions)
        self.tables = frames(left, right, self.settings)
        if tile_rows < 1 or (tasks is not None and tasks < 1):
            raise InputError("partitions and tile_rows are counts from 1")
        self.session: SparkSession = left.sparkSession
        self.limits = limits = Limits.of(self.session, worker, collected)
        self.notes = limits.notes()
        self._sizing = {"tasks": tasks, "cores": limits.cores, "tile_rows": tile_rows}
        self._sizing |= {"task_bytes": limits.task_bytes, "driver_bytes": limits.driver_bytes}

    def pairs(self, rules: _native.Rules, cache: Cache, /, **detail: Any) -> Pairs:
        """The keywords are the fields of the native `Detail`."""
        headers = [(table.name, table.headers) for table in self.tables]
        stated, sized, asked = (
            json.dumps(each, default=int) for each in (self.settings, self._sizing, detail)
        )
        frame, told = _native.distribute(self._cluster(cache), rules, headers, stated, sized, asked)
        facts = json.loads(told)
        for shuffle in facts["shuffles"]:
            logging.getLogger(__package__).info(shuffle)
        self.notes += facts["notes"]
        for at, (_, is_number) in enumerate(facts["headers"]):
            if is_number:
                text = functions.col(f"detail{at}")
                frame = frame.withColumn(f"detail{at}", functions.when(text != "", text.cast("double")))
        return Pairs(frame, [header for header, _ in facts["headers"]], facts["rows"], facts["is_best_only"])

    def value_order(self, column: str, first_rows: Sequence[object], cache: Cache) -> bytes:
        named = [(table.name, rows) for table, rows in zip(self.tables, first_rows, strict=True)]
        stated, sized = (json.dumps(each, default=int) for each in (self.settings, self._sizing))
        order, notes = _native.value_order(self._cluster(cache), column, named, stated, sized)
        self.notes += notes
        return order

    def _cluster(self, cache: Cache) -> Cluster:
        return Cluster(self.tables, cache, self.limits.task_bytes)

    def warn(self) -> None:
        """For the package's public functions, so that a warning names their caller's line."""
        for note in dict.fromkeys(self.notes):
            warnings.warn(note, Note, stacklevel=3)
