"""`evaluate` on DataFrames."""

import json

from pyspark.sql import DataFrame, functions
from typing_extensions import Unpack

from .. import _native
from .._api import Report
from .._task import IdColumns, RuleSource, parsed
from ..errors import InputError
from ._cluster import job
from ._job import Job, SparkOptions
from ._remote import RemoteTables, fetched_truth


def evaluate(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    rules: RuleSource,
    truth: DataFrame | None = None,
    truth_clusters: DataFrame | None = None,
    id: IdColumns = None,
    **options: Unpack[SparkOptions],
) -> Report:
    """The report of `hyperblocker.evaluate`, given matches in the first two columns of `truth`."""
    work, rule_set = Job(left, right, id, options), parsed(rules)
    tables = RemoteTables(work)
    with job() as cache:
        known, told = fetched_truth(truth, truth_clusters, work)
        if known is None:
            raise InputError("give truth or truth_clusters")
        matches, notes = _native.matches(tables, known, json.dumps(told))
        pairs = work.pairs(rule_set, cache, rules=True)
        marked = tables.marked(pairs.frame, matches).groupBy(pairs.detail("rules"))
        counted = marked.agg(functions.count("*"), functions.count("match")).collect()
    work.notes += notes
    work.warn()
    tallies = [([int(rule) for rule in held.split(",")], count, found) for held, count, found in counted]
    return Report(*_native.evaluation(rule_set, tallies, len(matches), pairs.rows))
