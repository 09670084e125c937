"""Starts a native task, and collects what it gives."""

import json
import operator
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypedDict

import pyarrow as pa

from . import _native
from ._destination import Destination
from ._progress import ProgressLine, is_watched
from ._shape import Shape, listed
from ._tables import Table, source
from .errors import InputError, Note

RuleSource = str | os.PathLike[str] | Sequence[str]
# A column, or the columns of a composite id.
IdColumns = str | Sequence[str] | None


class ValueOptions(TypedDict, total=False):
    """The options that say how ids and cells are read."""

    left_id: IdColumns
    right_id: IdColumns
    null: str | Sequence[str]
    decimal_mark: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    past_years: bool


class Options(ValueOptions, total=False):
    """The keyword options of every function. Each is the command's flag of that name."""

    separator: str | None
    encoding: str | None
    no_header: bool
    no_quotes: bool
    skip_rows: int | None
    sheet: str | None
    left_sheet: str | None
    right_sheet: str | None
    file_column: str | None
    lossy: bool
    row_numbers: bool
    backend: Literal["auto", "cpu", "cuda"]
    threads: int | None
    partitions: int | None
    progress: bool | None
    """Whether a long job shows its progress. By default it does in a notebook and on a terminal."""


class ResultOptions(Options, total=False):
    """The options of the functions that make a result of pairs or clusters, or score one."""

    labels: Table | None
    distinct: str | Sequence[str]
    agree: str | Sequence[str]
    keep: str | None
    fill: bool
    previous: Table | None
    ties: Literal["first", "unmatched"]
    assignment: Literal["greedy", "optimal"]


def parsed(rules: RuleSource) -> _native.Rules:
    if isinstance(rules, os.PathLike):
        return _native.Rules.read(rules)
    if isinstance(rules, list | tuple):
        return _native.Rules.parse_each(list(rules))
    if not isinstance(rules, str):
        raise TypeError(
            f"rules is rule text, a list of rules or a pathlib.Path, not a {type(rules).__name__}"
        )
    try:
        return _native.Rules.parse(rules)
    except InputError:
        if os.path.exists(rules):
            raise InputError(f"a str is taken as rule text; pass pathlib.Path({rules!r})") from None
        raise


def settings(id: IdColumns, options: Mapping[str, Any], known: type = Options) -> dict[str, Any]:
    """The options as the native part takes them."""
    if unknown := sorted(options.keys() - known.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    stated = {name: value for name, value in options.items() if value is not None}
    default = [] if stated.pop("row_numbers", False) and id is None else id
    for side in ("left_id", "right_id"):
        columns = stated.get(side, default)
        is_composite = isinstance(columns, list | tuple)
        if columns is not None and not all(
            isinstance(name, str) for name in (columns if is_composite else [columns])
        ):
            raise InputError(
                f"an id is a column's name, as text, and not {columns!r}; for a pandas index pass "
                "typed_ids=True, and for row numbers row_numbers=True"
            )
        stated |= {side: None, f"{side}_columns": listed(columns or ())} if is_composite else {side: columns}
    return stated | {"null": listed(stated.get("null", ()))}


def read_columns(rules: _native.Rules | None, settings: Mapping[str, Any]) -> list[str] | None:
    """The columns that a job reads, if they are known by name."""
    columns = None if rules is None else rules.columns()
    ids = [settings[side] for side in ("left_id", "right_id") if settings[side] is not None]
    ids += [*settings.get("left_id_columns", ()), *settings.get("right_id_columns", ())]
    return None if columns is None else columns + ids


class Task:
    """A task that runs on threads of its own, until it ends or is dropped."""

    def __init__(
        self,
        task: Mapping[str, Mapping[str, Any]],
        tables: Sequence[Table | None],
        settings: Mapping[str, Any],
        rules: _native.Rules | None = None,
        truth: Table | None = None,
        shape: Shape | None = None,
        page: str | os.PathLike[str] | None = None,
        beside: Mapping[str, Table] | None = None,
    ) -> None:
        stated = dict(settings)
        shows_progress = stated.pop("progress", None)
        self._shows_progress = is_watched() if shows_progress is None else shows_progress
        self._notes: list[str] = []
        shape = shape or Shape()
        columns = read_columns(rules, stated)
        columns = None if columns is None else [*columns, *shape.read_columns()]
        asked: dict[str, Any] = {
            "task": task,
            "shaping": shape.keywords(),
            "settings": stated,
            "columns": columns,
        }
        asked["page"] = page is not None
        request = json.dumps(asked, default=operator.index)
        sources = [source(table, columns) for at, table in enumerate(tables) if at == 0 or table is not None]
        if len(sources) == 1 and stated.get("right_sheet"):
            sources *= 2
        given = {"truth": truth, "labels": shape.labels, "previous": shape.previous, **(beside or {})}
        self._page = None if page is None else Destination(page, [*tables, *given.values()])
        others = {name: source(table) for name, table in given.items() if table is not None}
        self._run = _native.Run(request, rules, sources, others)

    def table(self, warn: bool = True) -> pa.Table:
        return pa.concat_tables(map(pa.table, self._take(True, warn)[0]))

    def table_and_reports(self) -> tuple[pa.Table, list[str]]:
        batches, reports = self._take(True, True)
        return pa.concat_tables(map(pa.table, batches)), self._without_page(reports)

    def everything(self) -> tuple[pa.Table | None, list[str], list[str]]:
        """Any table, the reports, and the notes, which are not raised."""
        batches, reports = self._take(True, False)
        return pa.concat_tables(map(pa.table, batches)) if batches else None, reports, self._notes

    def reports(self, warn: bool = True) -> list[str]:
        return self._without_page(self._take(True, warn)[1])

    def _without_page(self, reports: list[str]) -> list[str]:
        """Saves the web page, if one was asked for. It is the last of the reports."""
        if self._page is not None:
            with self._page.staged() as staged:
                staged.write_text(reports.pop(), encoding="utf-8")
        return reports

    def batches(self, warn: bool = True) -> Iterator[pa.RecordBatch]:
        while taken := self._take(False, warn)[0]:
            yield from pa.RecordBatchReader.from_stream(taken[0])

    def _take(self, whole: bool, warn: bool) -> tuple[list[_native.Batches], list[str]]:
        """Waits for the task's end or, unless `whole`, for its next batch. Notes are raised as they come."""
        batches: list[_native.Batches] = []
        reports: list[str] = []
        line, has_ended = ProgressLine(), False
        try:
            while not has_ended and (whole or not batches):
                notes, batch, texts, has_ended = self._run.take(whole)
                self._notes += notes
                for note in notes if warn else []:
                    warnings.warn(note, Note, stacklevel=4)
                batches += [] if batch is None else [batch]
                reports += texts
                if self._shows_progress:
                    line.show(*self._run.progress())
        except BaseException:
            self._run.stop()
            raise
        finally:
            line.wipe()
        return batches, reports
