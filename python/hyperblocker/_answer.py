"""Finished answers, which need no rules and no labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pyarrow as pa
from typing_extensions import Unpack

from ._api import Report
from ._tables import Table, with_index_as_id
from ._task import IdColumns, Options, RuleSource, Task, listed, parsed, settings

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
    labels: Table | None = None,
    rules: RuleSource | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    columns: str | Sequence[str] = (),
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[Options],
) -> Answer:
    """The table with one row for each entity; or with `clusters`, each row's `cluster_id`.

    It learns what a match is from the table itself, and from any `labels`, which it also obeys.
    With `rules` it learns nothing. The other keywords are the command's flags.
    """
    stated = settings(id, options)
    if not clusters and labels is None and stated["left_id"] is None and not typed_ids:
        # No id is written, and rows that are copies of each other may share one.
        stated.setdefault("left_id_columns", [])
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability}
    output = {"clusters": clusters, "dedupe": not clusters, "typed_ids": typed_ids and clusters}
    return _answer([table], stated, matching, output, listed(columns), rules, labels)


def link(
    left: Table,
    right: Table,
    *,
    matches: Matches | None = None,
    labels: Table | None = None,
    rules: RuleSource | None = None,
    on: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    probability: float | None = None,
    columns: str | Sequence[str] = (),
    id: IdColumns = None,
    typed_ids: bool = False,
    **options: Unpack[Options],
) -> Answer:
    """`left_id`, `right_id`, `probability` and the cells of both rows, for every left row.

    A left row with no match has no `right_id`. `matches` says how many partners a row has, and is inferred by
    default. The other keywords are those of `dedupe`.
    """
    matching = {"on": listed(on), "ignore": listed(ignore), "probability": probability, "matches": matches}
    output = {"typed_ids": typed_ids}
    return _answer([left, right], settings(id, options), matching, output, listed(columns), rules, labels)


def _answer(
    tables: list[Table],
    stated: dict[str, Any],
    matching: Mapping[str, Any],
    output: Mapping[str, Any],
    columns: list[str],
    rules: RuleSource | None,
    labels: Table | None,
) -> Answer:
    for at, side in enumerate(["left_id", "right_id"][: len(tables)]):
        if output["typed_ids"] and stated[side] is None and f"{side}_columns" not in stated:
            tables[at], stated[side] = with_index_as_id(tables[at])
    asked = {"answer": {"matching": matching, "output": output, "columns": columns}}
    task = Task(asked, tables, stated, None if rules is None else parsed(rules), labels, shown=["*"])
    table, (text, data, rule_file) = task.table_and_reports()
    return Answer(table, Report(text, data), rule_file)
