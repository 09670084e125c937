"""`evaluate` on DataFrames."""

from pyspark.sql import DataFrame, functions
from typing_extensions import Unpack

from .. import _native
from .._api import Report
from .._task import RuleSource, ValueOptions, parsed, settings
from ..errors import InputError
from ._block import TILE_ROWS, Job, warn
from ._cluster import job
from ._frames import frames
from ._truth import in_order, labels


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
    with job() as cache:
        known, notes = labels(truth, truth_clusters, work.tables, cache)
        matches = cache.keep(known.where("label"))
        if not (count := matches.count()):
            raise InputError("there are no matches; list some, with two different ids to a row")
        pairs, rows, more = work.pairs(rule_set, cache, names_rules=True)
        joined = (in_order(pairs) if right is None else pairs).join(matches, ["left_id", "right_id"], "left")
        counted = joined.groupBy("rules").agg(functions.count("*"), functions.count("label")).collect()
    warn(more + notes)
    tallies = [([int(rule) for rule in held.split(",")], pairs, found) for held, pairs, found in counted]
    return Report(*_native.evaluation(rule_set, tallies, count, rows))
