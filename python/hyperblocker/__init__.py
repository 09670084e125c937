"""Exact, fast rule-based blocking for entity resolution, on data frames and files."""

from ._answer import Answer, dedupe, link
from ._api import Learnt, Report, block, evaluate, explain, gpu_check, learn
from ._label import label
from ._native import VERSION as __version__
from ._splink import from_splink
from ._task import Options
from ._workbook import to_workbook
from .errors import Error, InputError, Note, RunError

__all__ = [
    "Answer",
    "Error",
    "InputError",
    "Learnt",
    "Note",
    "Options",
    "Report",
    "RunError",
    "__version__",
    "block",
    "dedupe",
    "evaluate",
    "explain",
    "from_splink",
    "gpu_check",
    "label",
    "learn",
    "link",
    "to_workbook",
]
