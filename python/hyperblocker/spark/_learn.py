"""`learn` on DataFrames: on a sample that keeps the known matches, and then checked on the whole tables."""

import json
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import DataFrame, functions
from pyspark.sql.functions import col
from typing_extensions import Unpack

from .. import _api, _native
from .._api import Learnt
from .._task import ValueOptions, parsed, settings
from ..errors import InputError, RunError
from ._block import TILE_ROWS, Job, warn
from ._cluster import job
from ._frames import Frame, frames
from ._truth import in_order, labels

# More labels than this teach little. If the tables are sampled, a fifth of them are held out.
MOST_LABELS, FEWEST_TO_HOLD_OUT = 12_000, 25
PAIRS_PER_ROW = 5
# How often rules are learnt again, for less, while they give too many pairs on the whole tables.
ATTEMPTS = 6

Label = tuple[str, str, bool]


def learn(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    truth: DataFrame | None = None,
    truth_clusters: DataFrame | None = None,
    goal: Literal["candidates", "f1"] = "candidates",
    recall: float | None = None,
    max_pairs: int | None = None,
    sample_rows: int = 200_000,
    id: str | None = None,
    partitions: int | None = None,
    tile_rows: int = TILE_ROWS,
    **options: Unpack[ValueOptions],
) -> Learnt:
    """As `hyperblocker.learn`, on the rows of the matches and about `sample_rows` more of each table.

    If that leaves rows out, the rules are then run on the whole tables: the report's pairs and recall are
    theirs, and they keep to `max_pairs`.
    """
    stated = settings(id, options, ValueOptions)
    work = Job(frames(left, right, stated), stated, partitions, tile_rows)
    if sample_rows < 2:
        raise InputError("sample_rows is a count from 2")
    rows = [table.rows.count() for table in work.tables]
    is_whole, notes = max(rows) <= sample_rows, list[str]()
    known: list[Label] = []
    if truth is not None or truth_clusters is not None:
        with job() as cache:
            pairs, notes = labels(truth, truth_clusters, work.tables, cache)
            drawn = (pairs if goal == "f1" else pairs.where("label")).orderBy(
                functions.xxhash64("left_id", "right_id")
            )
            known = [(row[0], row[1], row[2]) for row in drawn.limit(MOST_LABELS).collect()]
    # The rows of a match that is held out are not kept, so its recall is that of any other.
    held = 0 if is_whole or goal == "f1" or len(known) < FEWEST_TO_HOLD_OUT else len(known) // 5
    held_out, shown = known[:held], known[held:]
    with job():
        lefts, rights = {label[0] for label in shown}, {label[1] for label in shown}
        kept = [lefts | rights] if right is None else [lefts, rights]
        samples = [_sample(*each, sample_rows) for each in zip(work.tables, kept, rows, strict=True)]
    ids = {
        side: table.headers[table.id_index]
        for side, table in zip(["left_id", "right_id"], work.tables, strict=False)
    }
    asked: dict[str, Any] = {**options, **ids, "goal": goal, "recall": recall}
    if shown:
        asked["truth"] = pa.table(list(zip(*shown, strict=True)), names=["left_id", "right_id", "label"])

    def on_sample(most: int | None) -> tuple[Learnt, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            learnt = _api.learn(samples[0], samples[1] if samples[1:] else None, max_pairs=most, **asked)
        return learnt, [str(warning.message) for warning in caught]

    if is_whole:
        learnt, more = on_sample(max_pairs)
        warn(notes + more)
        return learnt
    if max_pairs is None and recall is None and goal != "f1":
        max_pairs = PAIRS_PER_ROW * max(rows)
    # The pairs of a `rank` grow as the rows do, and those of a threshold faster; the whole tables tell.
    budget = None if max_pairs is None else max(max_pairs * sum(map(len, samples)) // sum(rows), 1)
    for attempt in range(ATTEMPTS):
        learnt, more = on_sample(budget)
        count, found, whole_notes = _counted(work, learnt, held_out)
        if max_pairs is None or count <= max_pairs:
            warn(notes + [note for note in more if ", row " not in note] + whole_notes)
            return _api.as_learnt(*_native.restated(json.dumps(learnt.report), count, found, held))
        budget = max(math.floor(learnt.report["pairs"] * max_pairs / count * 0.9 / 2**attempt), 1)
    raise RunError(
        f"the strictest rules for the sample give {count:,} pairs on the whole tables; "
        "raise max_pairs or sample_rows"
    )


def _sample(table: Frame, kept: set[str], rows: int, sample_rows: int) -> pa.Table:
    """The rows whose ids are `kept`, and a share of the others, in order and with their ids as text."""
    is_drawn = functions.pmod(functions.xxhash64(table.id), functions.lit(max(rows, 1))) < sample_rows
    is_kept = col("kept").isNotNull()
    drawn = table.rows.join(
        functions.broadcast(_listed(table.rows, [(id,) for id in kept], ["kept"])),
        table.id == col("kept"),
        "left",
    )
    drawn = drawn.where(is_drawn | is_kept).drop("kept").withColumn(f"_{table.id_index}", table.id)

    def as_streams(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write_batch(batch)
            yield pa.RecordBatch.from_pydict({"stream": [sink.getvalue().to_pybytes()]})

    # Spark 3.5 has no public way to collect Arrow data.
    parts = [
        pa.ipc.open_stream(bytes(row[0])).read_all()
        for row in drawn.mapInArrow(as_streams, "stream binary").collect()
    ]
    if not parts:
        raise InputError(f"{table.name}: there are no pairs to learn from; give a table with rows")
    return pa.concat_tables(parts).rename_columns(table.headers)


def _listed(beside: DataFrame, rows: Sequence[Sequence[str]], names: Sequence[str]) -> DataFrame:
    return beside.sparkSession.createDataFrame(rows, ", ".join(f"{name} string" for name in names))


def _counted(work: Job, rules: str, matches: Sequence[Label]) -> tuple[int, int, list[str]]:
    """The pairs that rules give on the whole tables, the matches among them, and the notes."""
    with job() as cache:
        pairs, _, notes = work.pairs(parsed(rules), cache)
        sought = _listed(pairs, [(a, b, "") for a, b, _ in matches], ["left_id", "right_id", "match"])
        joined = (in_order(pairs) if len(work.tables) == 1 else pairs).join(
            functions.broadcast(sought), pairs.columns, "left"
        )
        [(count, found)] = joined.agg(functions.count("*"), functions.count("match")).collect()
    return count, found, notes
