"""`evaluate` on DataFrames."""

import json

from pyspark.sql import DataFrame, functions
from typing_extensions import Unpack

from .. import _native
from .._api import Report
from .._task import RuleSource, ValueOptions, parsed, settings
from ..errors import InputError
from ._block import TILE_ROWS, Job, warn
from ._cluster import job
from ._frames import frames
from ._remote import RemoteTables, fetched_truth


def evaluate(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    rules: RuleSource,
    truth: DataFrame | None = None,
    truth_clusters: DataFrame | None = None,
    id: str | None = None,
    partitions: int | None = None,
    tile_rows: int = TILE_ROWS,
    **options: Unpack[ValueOptions],
) -> Report:
    """The report of `hyperblocker.evaluate`, given matches in the first two columns of `truth`."""
    stated = settings(id, options, ValueOptions)
    work, rule_set = Job(frames(left, right, stated), stated, partitions, tile_rows), parsed(rules)
    known, told = fetched_truth(truth, truth_clusters, stated)
    if known is None:
        raise InputError("give truth or truth_clusters")
    tables = RemoteTables(work)
    with job() as cache:
        matches, notes = _native.matches(tables, known, json.dumps(told))
        pairs, rows, more = work.pairs(rule_set, cache, names_rules=True)
        marked = tables.marked(pairs, matches)
        counted = marked.groupBy("rules").agg(functions.count("*"), functions.count("match")).collect()
    warn(more + notes)
    tallies = [([int(rule) for rule in held.split(",")], pairs, found) for held, pairs, found in counted]
    return Report(*_native.evaluation(rule_set, tallies, len(matches), rows))
