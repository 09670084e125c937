"""What executors run: native stages and tasks, between Spark's Arrow batches."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark import TaskContext

from .. import _native
from .._shape import Shape
from .._task import Task, settings
from ._arrow import gathered, in_utc


def threads() -> int | None:
    """Those that Spark has given this task; `None` on the driver."""
    context = TaskContext.get()
    return max(int(context.cpus()), 1) if context else None


def devices() -> list[int]:
    """The GPUs that Spark has assigned to this task. It does not hide the others."""
    context = TaskContext.get()
    addresses = getattr((context.resources() if context else {}).get("gpu"), "addresses", [])
    if not all(address.isdecimal() for address in addresses):
        logging.getLogger(__package__).warning(
            "the GPUs %s are not numbered, so they are not used", addresses
        )
    return [int(address) for address in addresses if address.isdecimal()]


def part(
    name: str,
    arguments: Mapping[str, Any],
    tables: Sequence[pa.Table] = (),
    stated: Mapping[str, Any] | None = None,
    shape: Shape | None = None,
    **beside: pa.Table,
) -> tuple[pa.Table, list[str], list[str]]:
    """Runs one of the native `Part`s on the CPU. Returns any table, the reports and the notes."""
    running = {"backend": "cpu", "threads": threads(), "progress": False}
    task = {"part": {name: arguments}}
    return Task(
        task, tables, {**(stated or settings(None, {})), **running}, shape=shape, beside=beside
    ).everything()


@dataclass(frozen=True)
class StageRunner:
    stage: bytes
    # The names of the columns that it gives.
    columns: Sequence[str]
    # It takes about this much at a time. A stage after a shuffle must see all of a task's input.
    most_bytes: float = math.inf
    # For a stage that takes a table's own rows, and not messages: the names of that table and its columns.
    table: str | None = None
    headers: Sequence[str] | None = None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        stage = _native.Stage(self.stage, threads() or 1, devices())
        for table in gathered(batches, self.most_bytes):
            run, has_ended = stage.start(in_utc(table, self.headers), self.table), False
            while not has_ended:
                notes, output, _, has_ended = run.take(False)
                for note in notes:
                    logging.getLogger(__package__).warning(note)
                for batch in [] if output is None else pa.RecordBatchReader.from_stream(output):
                    yield pa.RecordBatch.from_arrays(batch.columns, names=self.columns)
