"""Labelling pairs, with a callback in place of the terminal."""

import json
import os
import warnings
from collections.abc import Callable
from typing import Literal

from typing_extensions import Unpack

from . import _native
from ._tables import Table, source
from ._task import IdColumns, Options, settings
from .errors import InputError, Note

Row = dict[str, str]
Answer = bool | Literal["undo", "quit"] | None


def label(
    left: Table,
    right: Table | None = None,
    *,
    labels: str | os.PathLike[str],
    ask: Callable[[Row, Row], Answer] | None = None,
    answers: Table | None = None,
    questions: int | None = None,
    id: IdColumns = None,
    **options: Unpack[Options],
) -> dict[str, int]:
    """Asks about the pairs that would teach most, and adds each answer to the file `labels` at once.

    `ask` gets the two rows, and returns whether they match, `None` if it is unsure, "undo" or "quit". In its
    place, `answers` is a complete table of the matches. Returns how many labels of each kind the file has.
    """
    if (ask is None) == (answers is None) or (ask is None and questions is None):
        raise InputError("give either ask, or answers and a number of questions")
    stated = settings(id, options)
    stated.pop("progress", None)
    tables = (
        [left]
        if right is None and not stated.get("right_sheet")
        else [left, left if right is None else right]
    )
    labeller = _native.Labeller(json.dumps(stated), [source(table) for table in tables], labels)
    if answers is not None:
        labeller.answer_from(source(answers), questions or 0)
    for note in labeller.notes():
        warnings.warn(note, Note, stacklevel=2)
    answered = 0
    while ask is not None and answered != questions and (question := json.loads(labeller.question())):
        ours, theirs = (
            {"id": own, **dict(cells)} for own, cells in zip(question["ids"], question["cells"], strict=True)
        )
        answer = ask(ours, theirs)
        if answer == "quit":
            break
        if answer == "undo":
            answered -= labeller.undo()
        elif answer is None or answer in (True, False):
            labeller.answer(None if answer is None else bool(answer))
            answered += 1
        else:
            raise InputError(f'ask returned {answer!r}; return True, False, None, "undo" or "quit"')
    return dict(zip(("matches", "non_matches", "unsure"), labeller.counts(), strict=True))
