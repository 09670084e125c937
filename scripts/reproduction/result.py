"""An experiment's result, as a CSV table, a Markdown table and an SVG plot."""

import csv
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .lab import LIMIT_SECONDS

# Text stays text, and equal figures give equal files.
matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "0", "font.size": 9})


@dataclass(frozen=True)
class Panel:
    """Some columns against the first: as lines if that holds numbers, and else as bars."""

    label: str
    columns: Sequence[str]
    log: bool = False


@dataclass(frozen=True)
class Result:
    name: str
    title: str
    # What the figures were measured on, and what the paper found.
    source: str
    paper: str
    rows: Sequence[dict[str, Any]]
    panels: Sequence[Panel]

    def write(self, folder: Path) -> str:
        """Writes the table and the plot, and returns a section that shows both."""
        header = list(self.rows[0])
        cells = [[_shown(row.get(column)) for column in header] for row in self.rows]
        with (folder / f"{self.name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([[*header, "source"], *([*row, self.source] for row in cells)])
        self._plot(header[0]).savefig(folder / f"{self.name}.svg", metadata={"Date": None})
        table = "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *cells])
        notes = textwrap.fill(f"{self.source}. The paper: {self.paper}.", 105)
        return f"### {self.title}\n\n{notes}\n\n{table}\n![{self.title}]({self.name}.svg)\n"

    def _plot(self, x: str) -> Figure:
        figure = Figure(figsize=(max(7.5, 3.2 * len(self.panels)), 3.9), layout="constrained")
        figure.suptitle(self.title, fontweight="bold")
        width = int(figure.get_figwidth() * 16)
        figure.supxlabel(textwrap.fill(f"{self.source}. The paper: {self.paper}.", width), fontsize=8)
        labels, places = [row[x] for row in self.rows], range(len(self.rows))
        for axes, panel in zip(
            figure.subplots(1, len(self.panels), squeeze=False)[0], self.panels, strict=True
        ):
            for at, column in enumerate(panel.columns):
                values = [_finite(row.get(column)) for row in self.rows]
                if isinstance(labels[0], str):
                    step = 0.8 / len(panel.columns)
                    lefts = [place - 0.4 + step * (at + 0.5) for place in places]
                    axes.bar(lefts, values, step, label=column, hatch="//" if "paper" in column else None)
                else:
                    axes.plot(places, values, marker="osD^v"[at], label=column, fillstyle="none")
            axes.set_xticks(places, [textwrap.fill(_shown(label), 12) for label in labels], fontsize=8)
            axes.set(xlabel=x, ylabel=panel.label, yscale="log" if panel.log else "linear")
            if len(labels) > 4 and isinstance(labels[0], str):
                axes.tick_params(axis="x", labelrotation=30)
            low, high = axes.get_ylim()
            axes.set_ylim(10 ** math.floor(math.log10(low)) if panel.log else 0, high * 1.05)
            columns = math.ceil(len(panel.columns) / 2)
            axes.spines[["top", "right"]].set_visible(False)
            axes.legend(fontsize=7, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)
        return figure


def _finite(value: float | None) -> float:
    return math.nan if value is None or math.isinf(value) else value


def _shown(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isinf(value):
        return f"stopped at {LIMIT_SECONDS} s"
    return f"{value:.0f}" if value >= 1000 else f"{value:.3g}"
