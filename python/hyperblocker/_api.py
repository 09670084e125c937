"""The functions for one machine."""

import json
from collections.abc import Sequence
from typing import Any, Literal, overload

import pyarrow as pa
from typing_extensions import Unpack

from ._tables import Table
from ._task import Options, RuleSource, Task, listed, parsed, settings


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


class _BlockOptions(Options, total=False):
    id: str | None
    sorted: bool
    witness: bool
    scores: bool
    columns: str | Sequence[str]
    clusters: bool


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
    id: str | None = None,
    sorted: bool = False,
    witness: bool = False,
    scores: bool = False,
    columns: str | Sequence[str] = (),
    clusters: bool = False,
    stream: bool = False,
    **options: Unpack[Options],
) -> pa.Table | pa.RecordBatchReader:
    """Every pair of rows for which some rule holds, as the text columns `left_id` and `right_id`.

    A table is a path or a pandas, Polars, PyArrow or DuckDB table; without `right`, pairs are found
    within `left`. `rules` is rule text or a `pathlib.Path`. With `stream`, batches are made as they
    are read, so the result need not fit in memory. The other keywords are the command's flags.
    """
    shown = listed(columns)
    flags = {"sorted": sorted, "witness": witness, "scores": scores, "clusters": clusters, "columns": shown}
    task = Task({"block": flags}, [left, right], settings(id, options), parsed(rules), shown=shown)
    if not stream:
        return task.table()
    batches = task.batches()
    # The first batch is empty, and comes once the job is planned; so bad input raises here.
    return pa.RecordBatchReader.from_batches(next(batches).schema, batches)


def explain(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    id: str | None = None,
    pair: tuple[object, object] | None = None,
    **options: Unpack[Options],
) -> Report:
    """The plan and what it will cost; or why the rows with the ids in `pair` do or do not pair."""
    task = {"explain": {"pair": pair and [str(id) for id in pair]}}
    return Report(*Task(task, [left, right], settings(id, options), parsed(rules)).reports())


def evaluate(
    left: Table,
    right: Table | None = None,
    *,
    rules: RuleSource,
    truth: Table,
    id: str | None = None,
    **options: Unpack[Options],
) -> Report:
    """The `pairs`, `recall`, `precision`, `f1` and `cssr`, given matches in `truth`'s first two columns."""
    return Report(
        *Task({"evaluate": {}}, [left, right], settings(id, options), parsed(rules), truth).reports()
    )


def learn(
    left: Table,
    right: Table | None = None,
    *,
    truth: Table | None = None,
    recall: float | None = None,
    max_pairs: int | None = None,
    id: str | None = None,
    **options: Unpack[Options],
) -> Learnt:
    """Rules that find matches like those in `truth`: the most within `max_pairs`, or `recall` of them
    in the fewest pairs. Without `truth` they are starting rules.
    """
    task = {"learn": {"recall": recall, "max_pairs": max_pairs}}
    text, data, rule_file = Task(task, [left, right], settings(id, options), truth=truth).reports()
    learnt = Learnt(rule_file)
    learnt.report = Report(text, data)
    return learnt


def gpu_check(rows: int | None = None) -> Report:
    """Checks this machine's GPUs against its CPU, and times jobs of up to `rows` rows on both.

    The report's `passed` says whether they agree. Its text is what to send to the project.
    """
    return Report(*Task({"gpucheck": {"rows": rows}}, [], settings(None, {})).reports())
