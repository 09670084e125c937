"""Which rows meet where. A unit is some rows of one group of rules, run as a job of its own.

The keys of a group are hashed into one unit for each task. A hot key has units of its own: its rows
are cut into tiles by the hash of their ids, and each pair of tiles is a unit. So any two rows with the
same key meet in exactly one unit for that key, whatever the attempt or the order of the rows. Where rows
have several keys, a unit keeps only the pairs that belong to one of its own.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

# A row's part in a unit: pairs are found within WHOLE, or between LEFT and RIGHT.
WHOLE, LEFT, RIGHT = range(3)
# What a task should hold, so that it needs about a gigabyte for ordinary rows.
TASK_ROWS = 2_000_000

Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Tiling:
    first_unit: int
    # The tiles of each table.
    tiles: Sequence[int]

    def units(self) -> int:
        return math.comb(self.tiles[0] + 1, 2) if len(self.tiles) == 1 else math.prod(self.tiles)

    def meetings(self, table: int, tile: Rows) -> Iterator[tuple[Rows, Rows | int]]:
        """For each tile of the other table: the unit in which rows of these tiles meet it, and their part."""
        for other in range(self.tiles[-1 - table]):
            if len(self.tiles) == 1:
                low, high = np.minimum(tile, other), np.maximum(tile, other)
                part = np.select([tile < other, tile > other], [LEFT, RIGHT], WHOLE)
                yield self.first_unit + high * (high + 1) // 2 + low, part
            elif table == 0:
                yield self.first_unit + tile * self.tiles[1] + other, LEFT
            else:
                yield self.first_unit + other * self.tiles[1] + tile, RIGHT


def tiles(rows: int, tile_rows: int, tasks: int) -> int:
    """More tiles copy each row more often, so a key gets no more than keep the tasks level and small."""
    level = min(math.ceil(rows / tile_rows), math.ceil(math.sqrt(4 * tasks)))
    return max(level, math.ceil(2 * rows / TASK_ROWS), 1)


class Layout:
    """A unit's task is its number modulo `tasks`."""

    def __init__(
        self, tables: int, tasks: int, tile_rows: Sequence[int], hot: Mapping[tuple[int, int], Sequence[int]]
    ) -> None:
        """`tile_rows` is by group. `hot` has the estimated rows in each table, by group and key."""
        self.tables, self.tasks = tables, tasks
        self.tilings: list[dict[int, Tiling]] = [{} for _ in tile_rows]
        unit = len(tile_rows) * tasks
        for (group, key), counts in sorted(hot.items()):
            tiling = Tiling(unit, [tiles(rows, tile_rows[group], tasks) for rows in counts])
            self.tilings[group][key] = tiling
            unit += tiling.units()
        self.hot = [np.array(list(tilings), np.int64) for tilings in self.tilings]

    def copies(
        self, group: int, table: int, rows: Rows, keys: Rows, hashes: Rows
    ) -> Iterator[tuple[Rows, Rows, Rows | int]]:
        """Where rows with these keys go: the rows, with a unit and a part for each. `hashes` is by row."""
        is_hot = np.isin(keys, self.hot[group])
        # A row goes to a task once, however many of its keys are there.
        cold, tasks = np.divmod(
            np.unique(rows[~is_hot] * self.tasks + keys[~is_hot] % self.tasks), self.tasks
        )
        yield cold, group * self.tasks + tasks, WHOLE if self.tables == 1 else LEFT + table
        for at in runs(np.flatnonzero(is_hot), keys):
            tiling = self.tilings[group][int(keys[at[0]])]
            for unit, part in tiling.meetings(table, hashes[rows[at]] % tiling.tiles[table]):
                yield rows[at], unit, part

    def owner(self, group: int, unit: int) -> Callable[[Rows], NDArray[np.bool_]]:
        """The test of which keys are a unit's own."""
        for key, tiling in self.tilings[group].items():
            if 0 <= unit - tiling.first_unit < tiling.units():
                return partial(np.equal, key)
        return lambda keys: (keys % self.tasks == unit % self.tasks) & ~np.isin(keys, self.hot[group])


def runs(rows: Rows, labels: Rows) -> list[Rows]:
    """The rows of each label."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1) if len(rows) else []
