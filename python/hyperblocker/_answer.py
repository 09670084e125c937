"""Finished answers, which need no rules and no labels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pyarrow as pa
from typing_extensions import Unpack

from . import _native
from ._api import Report
from ._shape import Shape, listed
from ._tables import Table, with_index_as_id
from ._task import IdColumns, ResultOptions, RuleSource, Task, parsed, settings
from .errors import InputError

Matches = Literal["one-to-one", "many-to-one", "one-to-many", "many-to-many"]


@dataclass(frozen=True)
class Answer:
    """What `dedupe` and `link` return. It prints as its summary, and readers of Arrow take its table."""

    table: pa.Table
    summary: Report
    """What was compared and found, and how sure that is."""
    rules: str
    """The rule file that gives this answer."""

    def to_pandas(self) -> Any:
        return self.table.to_pandas()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)

    def __str__(self) -> str:
        return str(self.summary)


def dedupe(
    table: Table,
    *,
    clusters: bool = False,
    witness: bool = False,
    rules: RuleSource | None = None,
    score: str | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    columns: str | Sequence[str] = (),
    report: str | os.PathLike[str] | None = None,
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[ResultOptions],
) -> Answer:
    """The table with one row for each entity; or with `clusters`, each row's `cluster_id`.

    It learns what a match is from the table itself, and from any `labels`, which it also obeys. With
    `rules` it learns nothing. `report` is the path of a page on which to review the result. The other
    keywords are the command's flags.
    """
    keywords = dict(options)
    output = {"clusters": clusters, "dedupe": not clusters, "witness": witness}
    shape = Shape.taken_from(keywords, output, listed(columns))
    stated = settings(id, keywords)
    if not (clusters or typed_ids or shape.names_rows()) and report is None and stated["left_id"] is None:
        # No id is written, and rows that are copies of each other may share one.
        stated.setdefault("left_id_columns", [])
    shape.output["typed_ids"] = typed_ids and (clusters or shape.names_rows() or report is not None)
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability}
    return _answer([table], stated, matching, shape, scored(rules, score), report)


def link(
    left: Table,
    right: Table,
    *,
    matches: Matches | None = None,
    rules: RuleSource | None = None,
    score: str | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    columns: str | Sequence[str] = (),
    report: str | os.PathLike[str] | None = None,
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[ResultOptions],
) -> Answer:
    """`left_id`, `right_id`, `probability` and the cells of both rows, for every left row.

    A left row with no match has no `right_id`. `matches` says how many partners a row has, and is inferred by
    default. The other keywords are the command's flags.
    """
    keywords = dict(options)
    shape = Shape.taken_from(keywords, {"typed_ids": typed_ids}, listed(columns))
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability, "matches": matches}
    return _answer([left, right], settings(id, keywords), matching, shape, scored(rules, score), report)


def scored(rules: RuleSource | None, score: str | None) -> _native.Rules | None:
    if rules is None:
        if score is not None:
            raise InputError("learnt rules have a score of their own; leave out score=, or give rules=")
        return None
    return parsed(rules) if score is None else parsed(rules).scored_by(score)


def _answer(
    tables: list[Table],
    stated: dict[str, Any],
    matching: Mapping[str, Any],
    shape: Shape,
    rules: _native.Rules | None,
    page: str | os.PathLike[str] | None,
) -> Answer:
    for at, side in enumerate(["left_id", "right_id"][: len(tables)]):
        if shape.output["typed_ids"] and stated[side] is None and f"{side}_columns" not in stated:
            tables[at], stated[side] = with_index_as_id(tables[at])
    shape.reads_all = True
    table, (text, data, rule_file) = Task(
        {"answer": matching}, tables, stated, rules, None, shape, page
    ).table_and_reports()
    return Answer(table, Report(text, data), rule_file)
