"""Starts a native task, and collects what it gives."""

import json
import operator
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypedDict

import pyarrow as pa

from . import _native
from ._tables import Table, settled, source
from .errors import InputError, Note

RuleSource = str | os.PathLike[str]


class ValueOptions(TypedDict, total=False):
    """The options that say how ids and cells are read."""

    left_id: str | None
    right_id: str | None
    null: str | Sequence[str]
    decimal_mark: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None


class Options(ValueOptions, total=False):
    """The keyword options of every function. Each is the command's flag of that name."""

    separator: str | None
    encoding: str | None
    no_header: bool
    skip_rows: int | None
    sheet: str | None
    backend: Literal["auto", "cpu", "cuda"]
    threads: int | None
    partitions: int | None


def parsed(rules: RuleSource) -> _native.Rules:
    if isinstance(rules, os.PathLike):
        return _native.Rules.read(rules)
    if not isinstance(rules, str):
        raise TypeError(f"rules is rule text or a pathlib.Path, not a {type(rules).__name__}")
    try:
        return _native.Rules.parse(rules)
    except InputError:
        if os.path.exists(rules):
            raise InputError(f"a str is taken as rule text; pass pathlib.Path({rules!r})") from None
        raise


def listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def settings(id: str | None, options: Mapping[str, Any], known: type = Options) -> dict[str, Any]:
    """The options as the native part takes them."""
    if unknown := sorted(options.keys() - known.__annotations__.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    stated = {name: value for name, value in options.items() if value is not None}
    return {"left_id": id, "right_id": id, **stated, "null": listed(stated.get("null", ()))}


def read_columns(rules: _native.Rules | None, settings: Mapping[str, Any]) -> list[str] | None:
    """The columns that a job reads, if they are known by name."""
    columns = None if rules is None else rules.columns()
    ids = [settings[side] for side in ("left_id", "right_id") if settings[side] is not None]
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
        shown: Sequence[str] = (),
    ) -> None:
        columns = read_columns(rules, settings)
        columns = None if columns is None else [*columns, *shown]
        request = json.dumps({"task": task, "settings": settings, "columns": columns}, default=operator.index)
        sources = [source(table, columns) for at, table in enumerate(tables) if at == 0 or table is not None]
        matches = None if truth is None else settled(source(truth))
        self._run = _native.Run(request, rules, [*map(settled, sources[:-1]), *sources[-1:]], matches)

    def table(self, warn: bool = True) -> pa.Table:
        return pa.table(self._take(True, warn)[0])

    def reports(self, warn: bool = True) -> list[str]:
        return self._take(True, warn)[1]

    def batches(self, warn: bool = True) -> Iterator[pa.RecordBatch]:
        while (batches := self._take(False, warn)[0]) is not None:
            yield from pa.RecordBatchReader.from_stream(batches)

    def _take(self, whole: bool, warn: bool) -> tuple[_native.Batches | None, list[str]]:
        notes, batches, reports = self._run.take(whole)
        for note in notes if warn else []:
            warnings.warn(note, Note, stacklevel=4)
        return batches, reports
