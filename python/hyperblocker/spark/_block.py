"""`block` on DataFrames."""

from pyspark.sql import DataFrame, functions
from typing_extensions import Unpack

from .._shape import Shape
from .._task import IdColumns, RuleSource, parsed
from ._cluster import job
from ._job import Job
from ._resolution import Resolution, ResultOptions


def block(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    rules: RuleSource,
    id: IdColumns = None,
    witness: bool = False,
    scores: bool = False,
    score: str | None = None,
    one_to_one: bool = False,
    clusters: bool = False,
    dedupe: bool = False,
    max_cluster: int | None = None,
    typed_ids: bool = False,
    **options: Unpack[ResultOptions],
) -> DataFrame:
    """Every pair of rows for which some rule holds, once, as the text columns `left_id` and `right_id`.

    The keywords are those of `hyperblocker.block`. The tables need ids, which keep their type with
    `typed_ids`. The call reads the tables and does the searches of `rank` and `best`; plain pairs are found
    when the result is used.
    """
    keywords = dict(options)
    output = {"witness": witness, "scores": scores, "one_to_one": one_to_one, "max_cluster": max_cluster}
    shape = Shape.taken_from(keywords, output | {"clusters": clusters, "dedupe": dedupe})
    work = Job(left, right, id, keywords)
    rule_set = parsed(rules) if score is None else parsed(rules).scored_by(score)
    with job() as cache:
        resolution = Resolution(work, shape, cache)
        ranks = one_to_one or resolution.orders_joins()
        pairs = work.pairs(
            rule_set, cache, witness=witness, scores=scores, ranks=ranks, labels=resolution.labels_of_pairs()
        )
        if clusters or dedupe:
            result = resolution.deduplicated(pairs) if dedupe else resolution.clustered(pairs, typed_ids)
            work.notes += filter(
                None, [None if one_to_one else rule_set.cluster_note(), *resolution.warnings()]
            )
        else:
            result = resolution.taken(pairs, None) if one_to_one else pairs.frame
            if typed_ids:
                result = work.tables[-1].with_typed_id(
                    work.tables[0].with_typed_id(result, "left_id"), "right_id"
                )
            # After any `rule` come the two that only rank the pairs, and then the scores.
            ranking = range(witness, witness + 2 * ranks)
            details = [(at, header) for at, header in enumerate(pairs.headers) if at not in ranking]
            named = [functions.col(f"detail{at}").alias(header) for at, header in details]
            result = result.select("left_id", "right_id", *named)
        work.notes += resolution.remarks([True, True])
        work.warn()
        return cache.lend(result)
