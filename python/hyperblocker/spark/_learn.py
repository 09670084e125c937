"""`learn` on DataFrames: on a sample that keeps the known matches, and then checked on the whole tables."""

import json
import operator
from typing import Literal

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from .. import _native
from .._api import Learnt, as_goal, as_learnt
from .._task import IdColumns, Task
from ._cluster import job
from ._job import Job, SparkOptions
from ._remote import SAMPLE_ROWS, RemoteTables, fetched_truth


def learn(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    truth: DataFrame | None = None,
    truth_clusters: DataFrame | None = None,
    goal: Literal["candidates", "f1"] = "candidates",
    recall: float | None = None,
    max_pairs: int | None = None,
    sample_rows: int = SAMPLE_ROWS,
    id: IdColumns = None,
    **options: Unpack[SparkOptions],
) -> Learnt:
    """As `hyperblocker.learn`, on the rows of the matches and about `sample_rows` more of each table.

    If that leaves rows out, the rules are then run on the whole tables: the report's pairs and recall are
    theirs, and they keep to `max_pairs`.
    """
    work = Job(left, right, id, options)
    asked = as_goal(goal, recall, max_pairs)
    tables = RemoteTables(work, sample_rows)
    with job():
        known, told = fetched_truth(truth, truth_clusters, work)
        if tables.fit():
            whole = [tables.whole(at) for at in range(len(tables))]
            return as_learnt(*Task({"learn": asked}, whole, told, truth=known).reports())
        texts, notes = _native.learn(
            tables, tables.rows, known, json.dumps(told), json.dumps(asked, default=operator.index)
        )
    work.notes += notes
    work.warn()
    return as_learnt(*texts)
