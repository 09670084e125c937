"""The functions for one machine."""

import json
import os
from collections.abc import Sequence
from typing import Any, Literal, overload

import pyarrow as pa
from typing_extensions import Unpack

from . import _native
from ._shape import Shape, listed
from ._tables import Table, with_index_as_id
from ._task import IdColumns, Options, ResultOptions, RuleSource, Task, parsed, settings
from .errors import InputError


class Report(dict[str, Any]):
    """What the command prints with `--json`, as a dict. Printed, it is the command's text."""

    def __init__(self, text: str, data: str) -> None:
        super().__init__(json.loads(data))
        self._text = text

    def __str__(self) -> str:
        return self._text


class Learnt(str):
    """The text of a rule file, which any function takes as `rules`."""

    report: Report
    """The pairs that the rules give, their recall on held-out matches, and the curve of the two."""


class _ShapeOptions(ResultOptions, total=False):
    """The options of `block` that change which rows are together."""

    clusters: bool
    dedupe: bool
    score: str | None
    one_to_one: bool
    max_cluster: int | None
    new: Table | None
    entity: str | None


class _BlockOptions(_ShapeOptions, total=False):
    id: IdColumns
    sorted: bool
    witness: bool
    scores: bool
    columns: str | Sequence[str]
    unmatched: Literal["left", "right", "both"] | None
    typed_ids: bool


@overload
def block(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    stream: Literal[False] = False,
    **options: Unpack[_BlockOptions],
) -> pa.Table: ...
@overload
def block(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    stream: Literal[True],
    **options: Unpack[_BlockOptions],
) -> pa.RecordBatchReader: ...
def block(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    id: IdColumns = None,
    sorted: bool = False,
    witness: bool = False,
    scores: bool = False,
    columns: str | Sequence[str] = (),
    clusters: bool = False,
    dedupe: bool = False,
    score: str | None = None,
    one_to_one: bool = False,
    max_cluster: int | None = None,
    unmatched: Literal["left", "right", "both"] | None = None,
    new: Table | None = None,
    entity: str | None = None,
    typed_ids: bool = False,
    stream: bool = False,
    **options: Unpack[ResultOptions],
) -> pa.Table | pa.RecordBatchReader:
    """Every pair of rows for which some rule holds, as the text columns `left_id` and `right_id`.

    A table is a path or a pandas, Polars, PyArrow or DuckDB table; without `right`, pairs are found
    within `left`. `rules` is rule text, a list of rules or a `pathlib.Path`. With `stream`, batches are made
    as they are read, so the result need not fit in memory. With `typed_ids`, ids keep their type, and a
    pandas frame with no id column gives its index. The other keywords are the command's flags.
    """
    output = {
        "sorted": sorted,
        "witness": witness,
        "scores": scores,
        "unmatched": unmatched,
        "typed_ids": typed_ids,
    }
    joining = {"clusters": clusters, "dedupe": dedupe, "one_to_one": one_to_one, "max_cluster": max_cluster}
    keywords = {"score": score, "new": new, "entity": entity, **joining, **options}
    tables, scored, shape = _shaped(left, right, rules, keywords)
    shape.output |= output
    shape.shown = listed(columns) or ["*"] * dedupe
    stated = settings(id, keywords)
    for at, side in enumerate(["left_id", "right_id"]):
        if stated[side] is None and f"{side}_columns" not in stated:
            if typed_ids:
                tables[at], stated[side] = with_index_as_id(tables[at])
            if dedupe and not shape.names_rows():
                # No id is written, and rows that are copies of each other may share one.
                stated[f"{side}_columns"] = []
    task = Task({"block": {}}, tables, stated, scored, shape=shape)
    if not stream:
        return task.table()
    batches = task.batches()
    # The first batch is empty, and comes once the job is planned; so bad input raises here.
    return pa.RecordBatchReader.from_batches(next(batches).schema, batches)


def _shaped(
    left: Table, right: Table | None, rules: RuleSource, keywords: dict[str, Any]
) -> tuple[list[Table | None], _native.Rules, Shape]:
    """The job's tables, its rules and the shape of its result. It takes `_ShapeOptions` out of `keywords`."""
    new, score = keywords.pop("new", None), keywords.pop("score", None)
    if new is not None and right is not None:
        raise InputError("new rows are added to one table; leave out the second")
    joining = [name for name in ("clusters", "dedupe", "one_to_one", "max_cluster") if name in keywords]
    shape = Shape.taken_from(keywords, {name: keywords.pop(name) for name in joining})
    shape.entity = keywords.pop("entity", None)
    shape.has_new = new is not None
    scored = parsed(rules) if score is None else parsed(rules).scored_by(score)
    return [left, right if new is None else new], scored, shape


def explain(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    id: IdColumns = None,
    pair: tuple[object, object] | None = None,
    report: str | os.PathLike[str] | None = None,
    **options: Unpack[_ShapeOptions],
) -> Report:
    """The plan and what it will cost; or why the rows with the ids in `pair` do or do not pair.

    If they share a cluster and are no pair, it shows the `chain` between them. It takes the keywords of
    `block` that change the result.
    """
    keywords = dict(options)
    tables, scored, shape = _shaped(left, right, rules, keywords)
    task = {"explain": {"pair": pair and [str(id) for id in pair]}}
    return Report(*Task(task, tables, settings(id, keywords), scored, shape=shape, page=report).reports())


def evaluate(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    truth: Table | None = None,
    truth_clusters: Table | None = None,
    report: str | os.PathLike[str] | None = None,
    id: IdColumns = None,
    **options: Unpack[_ShapeOptions],
) -> Report:
    """The `pairs`, `recall`, `precision`, `f1` and `cssr`, given matches in `truth`'s first two columns.

    With the keywords of `block` that change the result, such as `clusters`, it scores that result.
    """
    keywords = dict(options)
    tables, scored, shape = _shaped(left, right, rules, keywords)
    known, stated = known_matches(truth, truth_clusters, settings(id, keywords))
    return Report(*Task({"evaluate": {}}, tables, stated, scored, known, shape, report).reports())


def learn(
    left: Table,
    right: Table | None = None,
    *,
    truth: Table | None = None,
    truth_clusters: Table | None = None,
    report: str | os.PathLike[str] | None = None,
    goal: Literal["candidates", "f1"] = "candidates",
    recall: float | None = None,
    max_pairs: int | None = None,
    id: IdColumns = None,
    **options: Unpack[Options],
) -> Learnt:
    """Rules that find matches like those in `truth`: the most within `max_pairs`, or `recall` of them
    in the fewest pairs. Without `truth` they are starting rules. With `goal="f1"` they decide matches,
    as those of `dedupe` and `link` do, and `truth` may be the labels that `label` saves.
    """
    task = {"learn": as_goal(goal, recall, max_pairs)}
    known, stated = known_matches(truth, truth_clusters, settings(id, options))
    return as_learnt(*Task(task, [left, right], stated, truth=known, page=report).reports())


def as_goal(goal: str, recall: float | None, max_pairs: int | None) -> dict[str, Any]:
    if goal not in ("candidates", "f1"):
        raise InputError(f'goal cannot be {goal!r}; choose "candidates" or "f1"')
    return {"recall": recall, "max_pairs": max_pairs, "f1": goal == "f1"}


def as_learnt(text: str, data: str, rule_file: str) -> Learnt:
    learnt = Learnt(rule_file)
    learnt.report = Report(text, data)
    return learnt


def known_matches(
    truth: Table | None, clusters: Table | None, stated: dict[str, Any]
) -> tuple[Table | None, dict[str, Any]]:
    """The table of known matches, and the settings that say which kind it is."""
    if truth is not None and clusters is not None:
        raise InputError("give truth or truth_clusters, and not both")
    return (truth, stated) if clusters is None else (clusters, stated | {"truth_clusters": True})


def gpu_check(rows: int | None = None) -> Report:
    """Checks this machine's GPUs against its CPU, and times jobs of up to `rows` rows on both.

    The report's `passed` says whether they agree. Its text is what to send to the project.
    """
    return Report(*Task({"gpucheck": {"rows": rows}}, [], settings(None, {})).reports())
