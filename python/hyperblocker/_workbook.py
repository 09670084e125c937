"""Saves a result as an Excel workbook."""

import os
import tempfile
from pathlib import Path

from ._tables import Table
from ._task import Task, settings
from .errors import InputError


def to_workbook(table: Table, path: str | os.PathLike[str]) -> None:
    """Writes a result, or any table, as a workbook. Text is never a formula, and keeps its zeros.

    A table that a sheet cannot hold is refused, and an earlier file at `path` then stays as it was.
    """
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot write, since its folder does not exist; check the path")
    with tempfile.TemporaryDirectory(prefix=".hyperblocker-", dir=path.parent) as folder:
        staged = Path(folder, "partial")
        Task({"workbook": {"path": str(staged), "name": str(path)}}, [table], settings(None, {})).reports()
        staged.replace(path)
