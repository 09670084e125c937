"""Which rows meet where. A unit is some rows of one group of rules, run as a job of its own.

The keys of a group are hashed into one unit for each task. A hot key has units of its own: its rows
are cut into tiles by the hash of their ids, and each pair of tiles is a unit. So any two rows with the
same key meet in exactly one unit of the group, whatever the attempt or the order of the rows.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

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


class Layout:
    """A unit's task is its number modulo `tasks`."""

    def __init__(
        self,
        groups: int,
        tables: int,
        tasks: int,
        tile_rows: int,
        hot: Mapping[tuple[int, int], Sequence[int]],
    ) -> None:
        """`hot` has the estimated rows in each table, by group and key."""
        self.tables, self.tasks = tables, tasks
        self.tilings: list[dict[int, Tiling]] = [{} for _ in range(groups)]
        # More tiles copy each row more often, so a key gets no more than keep the tasks level.
        most, unit = math.ceil(math.sqrt(4 * tasks)), groups * tasks
        for (group, key), counts in sorted(hot.items()):
            tiles = [
                max(min(math.ceil(n / tile_rows), most), math.ceil(2 * n / TASK_ROWS), 1) for n in counts
            ]
            self.tilings[group][key] = tiling = Tiling(unit, tiles)
            unit += tiling.units()

    def copies(
        self, group: int, table: int, keys: Rows, hashes: Rows
    ) -> Iterator[tuple[Rows, Rows, Rows | int]]:
        """Where rows with these keys and id hashes go: as positions, with the unit and the part of each."""
        tilings = self.tilings[group]
        is_hot = np.isin(keys, np.array(list(tilings), np.int64))
        cold, hot = np.flatnonzero(~is_hot), np.flatnonzero(is_hot)
        yield cold, group * self.tasks + keys[cold] % self.tasks, WHOLE if self.tables == 1 else LEFT + table
        for rows in runs(hot, keys):
            tiling = tilings[int(keys[rows[0]])]
            for unit, part in tiling.meetings(table, hashes[rows] % tiling.tiles[table]):
                yield rows, unit, part


def runs(rows: Rows, labels: Rows) -> list[Rows]:
    """The rows of each label."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1) if len(rows) else []
