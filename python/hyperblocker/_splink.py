"""Splink's models as rules."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any

from . import _native
from .errors import InputError, Note


def from_splink(
    model: str | os.PathLike[str] | Mapping[str, Any],
    *,
    probability: float | None = None,
    weight: float | None = None,
) -> str:
    """The text of a rule that finds every pair that a Splink model scores at least `probability`, which
    is 0.5 by default, or at least `weight`. `model` is the file that `save_model_to_json` writes, or
    the dict that it returns.
    """
    if probability is not None and weight is not None:
        raise InputError("give probability or weight, and not both")
    source = json.dumps(dict(model)) if isinstance(model, Mapping) else model
    least = 0.5 if probability is None else probability
    text, notes = _native.from_splink(source, not isinstance(model, Mapping), least, weight)
    for note in notes:
        warnings.warn(note, Note, stacklevel=2)
    return text
