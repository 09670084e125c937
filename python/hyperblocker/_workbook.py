"""Saves a result as an Excel workbook."""

import os

from ._destination import Destination
from ._tables import Table
from ._task import Task, settings


def to_workbook(table: Table, path: str | os.PathLike[str]) -> None:
    """Writes a result, or any table, as a workbook. Text is never a formula, and keeps its zeros.

    A table that a sheet cannot hold is refused, and an earlier file at `path` then stays as it was.
    """
    with Destination(path).staged() as staged:
        Task({"workbook": {"path": str(staged), "name": str(path)}}, [table], settings(None, {})).reports()
