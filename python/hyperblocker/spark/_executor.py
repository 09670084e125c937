"""What executors run: a native stage, between Spark's Arrow batches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
from pyspark import TaskContext

from .. import _native

# A stage that need not see all of a task's input takes about this much at a time.
GATHERED_BYTES = 32 << 20


@dataclass(frozen=True)
class StageRunner:
    stage: bytes
    # The names of the columns that it gives.
    columns: Sequence[str]
    is_after_shuffle: bool = False
    # For a stage that takes a table's own rows, and not messages, that table's name.
    table: str | None = None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        context = TaskContext.get()
        stage = _native.Stage(self.stage, max(int(context.cpus()), 1) if context else 1)
        for gathered in self._gathered(batches):
            run, has_ended = stage.start(pa.Table.from_batches(gathered), self.table), False
            while not has_ended:
                _, output, _, has_ended = run.take(False)
                for batch in [] if output is None else pa.RecordBatchReader.from_stream(output):
                    yield pa.RecordBatch.from_arrays(batch.columns, names=self.columns)

    def _gathered(self, batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
        held, size = [], 0
        for batch in batches:
            held.append(batch)
            size += batch.nbytes
            if size >= GATHERED_BYTES and not self.is_after_shuffle:
                yield held
                held, size = [], 0
        if held:
            yield held
