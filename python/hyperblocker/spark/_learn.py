"""`learn` on DataFrames: on a sample that keeps the known matches, and then checked on the whole tables."""

import json
import operator
from typing import Literal

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from .. import _native
from .._api import Learnt, as_goal, as_learnt
from .._task import Task, ValueOptions, settings
from ..errors import InputError
from ._block import TILE_ROWS, Job, warn
from ._cluster import job
from ._frames import frames
from ._remote import RemoteTables, fetched_truth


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
    asked = as_goal(goal, recall, max_pairs)
    rows = [table.rows.count() for table in work.tables]
    tables = RemoteTables(work, rows, sample_rows)
    with job():
        known, told = fetched_truth(truth, truth_clusters, stated)
        if max(rows) <= sample_rows:
            whole = [tables.sample(at, []) for at in range(len(tables))]
            return as_learnt(*Task({"learn": asked}, whole, told, truth=known).reports())
        texts, notes = _native.learn(
            tables, rows, known, json.dumps(told), json.dumps(asked, default=operator.index)
        )
    warn(notes)
    return as_learnt(*texts)
