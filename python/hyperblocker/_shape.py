"""The keywords that say how the rules' pairs become a result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ._tables import Table


def listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@dataclass
class Shape:
    output: dict[str, Any] = field(default_factory=dict)
    resolution: dict[str, Any] = field(default_factory=dict)
    shown: list[str] = field(default_factory=list)
    entity: str | None = None
    has_new: bool = False
    reads_all: bool = False
    labels: Table | None = None
    previous: Table | None = None

    @classmethod
    def taken_from(
        cls, options: dict[str, Any], output: dict[str, Any], shown: Sequence[str] = ()
    ) -> "Shape":
        """Moves the keywords of `ResultOptions` out of `options`."""
        choices = {name: options.pop(name, None) for name in ("keep", "fill", "ties", "assignment")}
        resolution = {name: value for name, value in choices.items() if value is not None}
        resolution |= {name: listed(options.pop(name, None) or ()) for name in ("distinct", "agree")}
        labels, previous = options.pop("labels", None), options.pop("previous", None)
        return cls(output, resolution, list(shown), labels=labels, previous=previous)

    def names_rows(self) -> bool:
        """Whether it names rows by their ids."""
        return self.labels is not None or self.previous is not None

    def read_columns(self) -> list[str]:
        keep = str(self.resolution.get("keep", ""))
        kept_by = ["*"] if self.reads_all or keep in ("fullest", "commonest") else keep.split(":", 1)[1:]
        constrained = [*self.resolution.get("distinct", ()), *self.resolution.get("agree", ())]
        return [*self.shown, *filter(None, [self.entity]), *constrained, *kept_by]

    def keywords(self) -> dict[str, Any]:
        parts = {"output": self.output, "resolution": self.resolution, "columns": self.shown}
        return parts | {"entity": self.entity, "new": self.has_new}
