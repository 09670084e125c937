"""`dedupe` and `link` on DataFrames."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, functions
from typing_extensions import Unpack

from .. import _native
from .._answer import Matches, scored
from .._api import Report
from .._shape import Shape, listed
from .._task import IdColumns, RuleSource
from ..errors import InputError
from ._cluster import Cache, job
from ._excerpt import excerpt
from ._executor import part
from ._job import Job, Pairs
from ._remote import SAMPLE_ROWS, RemoteTables
from ._resolution import Resolution, ResultOptions
from ._resolver import SIDES


@dataclass(frozen=True)
class Answer:
    """What `dedupe` and `link` return. It prints as its summary."""

    table: DataFrame
    summary: Report
    """What was compared and found, and how sure that is."""
    rules: str
    """The rule file that gives this answer."""

    def __str__(self) -> str:
        return str(self.summary)


def dedupe(
    table: DataFrame,
    *,
    clusters: bool = False,
    witness: bool = False,
    rules: RuleSource | None = None,
    score: str | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    sample_rows: int = SAMPLE_ROWS,
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[ResultOptions],
) -> Answer:
    """As `hyperblocker.dedupe`. A table of over `sample_rows` rows is learnt from about that many."""
    keywords = dict(options)
    shape = Shape.taken_from(keywords, {"clusters": clusters, "dedupe": not clusters, "witness": witness})
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability}
    work = Job(table, None, id, keywords)
    with job() as cache:
        if not clusters:
            shape.resolution.setdefault("keep", "commonest")
        answering = _Answering(work, shape, matching, scored(rules, score), sample_rows, cache)
        resolution = answering.resolution
        pairs = answering.pairs(witness=witness, ranks=resolution.orders_joins())
        result = resolution.clustered(pairs, typed_ids) if clusters else resolution.deduplicated(pairs)
        counts = resolution.counts
        can_skip = (
            shape.resolution["distinct"]
            or shape.resolution["agree"]
            or not all(one[2] for one in resolution.labels)
        )
        figures = {name: counts[name] for name in ("entities", "largest_cluster")}
        figures |= {"duplicates": pairs.rows[0] - counts["entities"]}
        figures |= {"skipped_joins": counts["skipped_joins"] if can_skip else None}
        answer = answering.answer(result, pairs, figures, [False, False])
    work.warn()
    return answer


def link(
    left: DataFrame,
    right: DataFrame,
    *,
    matches: Matches | None = None,
    rules: RuleSource | None = None,
    score: str | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    sample_rows: int = SAMPLE_ROWS,
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[ResultOptions],
) -> Answer:
    """As `hyperblocker.link`, but cells keep their types. Large tables are learnt as in `dedupe`."""
    keywords = dict(options)
    shape = Shape.taken_from(keywords, {})
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability, "matches": matches}
    work = Job(left, right, id, keywords)
    with job() as cache:
        answering = _Answering(work, shape, matching, scored(rules, score), sample_rows, cache)
        pairs = answering.pairs(ranks=True)
        has_one_partner = answering.resolution.stated_partners or pairs.is_best_only
        links = (
            answering.resolution.taken(pairs, has_one_partner)
            if any(has_one_partner)
            else cache.keep(pairs.frame)
        )
        linked = [functions.count_distinct(f"{side}_id").alias(f"{side}_rows_linked") for side in SIDES]
        [figures] = links.agg(functions.count("*").alias("links"), *linked).collect()
        links = links.select("left_id", "right_id", pairs.detail("probability").alias("probability"))
        answer = answering.answer(
            _with_cells(links, work, typed_ids), pairs, figures.asDict(), has_one_partner
        )
    work.warn()
    return answer


class _Answering:
    """An answer's rules, given or learnt, and what they give."""

    def __init__(
        self,
        work: Job,
        shape: Shape,
        matching: Mapping[str, Any],
        rules: _native.Rules | None,
        sample_rows: int,
        cache: Cache,
    ) -> None:
        if rules is not None and (matching["on"] or matching["ignore"]):
            raise InputError("rules= says what is compared; leave out on= and ignore=")
        self._work, self._cache = work, cache
        self.resolution = Resolution(work, shape, cache, matching)
        self._least = None if rules is None else matching["probability"]
        if rules is None:
            self._rules, self._basis = self._learnt(RemoteTables(work, sample_rows), shape, matching)
        else:
            self._rules, self._basis = rules, {"compared": rules.columns() or []}
            work.notes += filter(None, [rules.cluster_note()])

    def _learnt(
        self, tables: RemoteTables, shape: Shape, matching: Mapping[str, Any]
    ) -> tuple[_native.Rules, Any]:
        count = None if tables.fit() else tables.most_rows() // 8
        if count is None:
            sample, told = [tables.whole(side) for side in range(len(tables))], None
        else:
            sample, told = excerpt(tables, matching, self.resolution.labels[:count])
        shape = replace(shape, labels=self.resolution.labels_table(count))
        _, (text, basis), notes = part(
            "learn", {"matching": matching, "excerpt": told}, sample, self._work.settings, shape
        )
        self._work.notes += notes
        return _native.Rules.parse(text), json.loads(basis)

    def pairs(self, **detail: bool) -> Pairs:
        # With no rank to give, the pairs of one table need not be weighed again.
        asked = {
            "probability": detail["ranks"],
            "least": self._least,
            "labels": self.resolution.labels_of_pairs(),
        }
        noted = len(self._work.notes)
        pairs = self._work.pairs(self._rules, self._cache, **asked, **detail)
        if self._basis.get("is_learnt"):
            # As on one machine, nobody is warned about rules that they did not write.
            del self._work.notes[noted:]
        return pairs

    def answer(
        self, table: DataFrame, pairs: Pairs, figures: Mapping[str, Any], has_one_partner: Sequence[bool]
    ) -> Answer:
        counts = self.resolution.counts
        told = {
            "basis": self._basis,
            "figures": {"rows": pairs.rows, "labels": len(self.resolution.labels), **figures},
            "contest": [counts["tied_rows"], counts["outbid_rows"]] if any(has_one_partner) else None,
            "remarks": self.resolution.remarks(has_one_partner),
        }
        text, data, *warnings = part("summary", told)[1]
        self._work.notes += warnings
        return Answer(self._cache.lend(table), Report(text, data), str(self._rules))


def _with_cells(links: DataFrame, work: Job, typed_ids: bool) -> DataFrame:
    """Every left row beside its partners. Columns of one name are side by side, as on one machine."""
    cells, shown = [], dict[tuple[str, int], list[tuple[str, str]]]()
    for side, table in zip(SIDES, work.tables, strict=True):
        names = [header.casefold() for header in table.headers]
        indexes = [at for at in range(len(names)) if at not in table.id_indexes]
        for at in range(len(names)):
            beside = shown.setdefault((names[at], names[:at].count(names[at])), [])
            header = beside[0][1].partition("_")[2] if beside else table.headers[at]
            beside += [(f"{side}{at}", f"{side}_{'cell_id' if header == 'id' else header}")] * (at in indexes)
        own = [table.column(at).alias(f"{side}{at}") for at in indexes]
        typed = (table.typed_id if typed_ids else table.id).alias(f"{side}_shown")
        cells.append(table.rows.select(table.id.alias(f"{side}_id"), typed, *own))
    joined = cells[0].join(links, "left_id", "left").join(cells[1], "right_id", "left")
    named = [(f"{side}_shown", f"{side}_id") for side in SIDES] + [("probability", "probability")]
    named += [column for beside in shown.values() for column in beside]
    return joined.select(*(functions.col(name).alias(header) for name, header in named))
