"""`block` on DataFrames."""

import json
import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from .. import _native
from .._task import RuleSource, ValueOptions, parsed, settings
from ..errors import InputError, Note
from ._cluster import Cache, Cluster, cores, job
from ._components import clustered
from ._frames import Frame, frames

TILE_ROWS = 20_000


@dataclass(frozen=True)
class Job:
    """All of a job but its rules."""

    tables: Sequence[Frame]
    settings: Mapping[str, Any]
    partitions: int | None
    tile_rows: int

    def __post_init__(self) -> None:
        if self.tile_rows < 1 or (self.partitions is not None and self.partitions < 1):
            raise InputError("partitions and tile_rows are counts from 1")

    def pairs(
        self, rules: _native.Rules, cache: Cache, names_rules: bool = False
    ) -> tuple[DataFrame, list[int], list[str]]:
        """The pairs, the rows of each table, and the notes. With `names_rules`, a column `rules` has
        the indexes of those that hold for each pair, with commas between.
        """
        cluster = Cluster(self.tables, cache, ["left_id", "right_id", *["rules"] * names_rules])
        session = self.tables[0].rows.sparkSession
        sizing = {"tasks": self.partitions, "cores": cores(session), "tile_rows": self.tile_rows}
        headers = [(table.name, table.headers) for table in self.tables]
        stated, sized = (json.dumps(each, default=int) for each in (self.settings, sizing))
        pairs, rows, (notes, shuffles) = _native.distribute(
            cluster, rules, headers, stated, sized, names_rules
        )
        for shuffle in shuffles:
            logging.getLogger(__package__).info(shuffle)
        return pairs, rows, notes


def warn(notes: Sequence[str]) -> None:
    """For the package's public functions, so that a warning names their caller's line."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, Note, stacklevel=3)


def block(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    rules: RuleSource,
    id: str | None = None,
    clusters: bool = False,
    typed_ids: bool = False,
    partitions: int | None = None,
    tile_rows: int = TILE_ROWS,
    **options: Unpack[ValueOptions],
) -> DataFrame:
    """Every pair of rows for which some rule holds, once, as the text columns `left_id` and `right_id`.

    The tables need an id column, which keeps its type with `typed_ids`. With `clusters`, the result is
    every row with its connected component. `partitions` is the number of tasks, by default enough for the
    cores and for the rows. A key with over `tile_rows` rows is cut into tiles. The call reads the tables
    and does the searches of `rank` and `best`; the pairs are found when the result is used.
    """
    stated = settings(id, options, ValueOptions)
    tables, rule_set = frames(left, right, stated), parsed(rules)
    with job() as cache:
        result, _, notes = Job(tables, stated, partitions, tile_rows).pairs(rule_set, cache)
        if clusters:
            result, more = clustered(result, tables, typed_ids, cache)
            notes += filter(None, [rule_set.cluster_note(), more])
        elif typed_ids:
            result = tables[-1].with_typed_id(tables[0].with_typed_id(result, "left_id"), "right_id")
        warn(notes)
        return cache.lend(result)
