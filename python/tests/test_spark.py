"""Spark, with two executor processes on loopback."""

import itertools
import sys
from collections import Counter
from pathlib import Path

import hyperblocker
import hyperblocker.spark
import numpy as np
import pytest
from conftest import RULES, all_pairs, listed
from hyperblocker.spark._layout import LEFT, RIGHT, WHOLE, Layout

sys.path.insert(0, str(Path(__file__).parents[2] / "benches"))
from cluster import failing_once, local_cluster


@pytest.fixture(scope="module")
def spark():
    with local_cluster(memory_mib=1024) as session:
        yield session


@pytest.mark.parametrize("tables", [1, 2])
def test_rows_with_one_key_meet_in_exactly_one_unit(tables):
    draw = np.random.default_rng(tables)
    layout = Layout(2, tables, 3, 4, {(1, -5): [15, 7][:tables], (1, 2): [6, 0][:tables]})
    keys, units = [draw.choice([-5, -5, -1, 2, 8], 40) for _ in range(tables)], {}
    for table in range(tables):
        for rows, numbers, parts in layout.copies(1, table, keys[table], draw.integers(-99, 99, 40)):
            for row, unit, part in zip(rows, numbers, np.broadcast_to(parts, len(rows)), strict=True):
                units.setdefault(unit, {WHOLE: [], LEFT: [], RIGHT: []})[part].append((table, row))
    met = Counter()
    for unit in units.values():
        pairs = [*itertools.combinations(unit[WHOLE], 2), *itertools.product(unit[LEFT], unit[RIGHT])]
        met.update(tuple(sorted(pair)) for pair in pairs)
    rows = [(table, row) for table in range(tables) for row in range(40)]
    for a, b in itertools.combinations(rows, 2):
        if keys[a[0]][a[1]] == keys[b[0]][b[1]] and b[0] - a[0] == tables - 1:
            assert met[a, b] == 1


def test_one_table_with_hot_keys_and_a_task_that_fails_once(spark, left, tmp_path):
    pairs = hyperblocker.spark.block(spark.createDataFrame(left), rules=RULES, tile_rows=60)
    assert listed(failing_once(pairs, tmp_path / "failed").toArrow()) == all_pairs(left)
    assert (tmp_path / "failed").exists()


def test_two_tables_with_their_own_id_columns(spark, left, right):
    frames = [spark.createDataFrame(left), spark.createDataFrame(right).withColumnRenamed("id", "the.key")]
    pairs = hyperblocker.spark.block(*frames, rules=RULES, right_id="the.key", tile_rows=100, partitions=3)
    assert listed(pairs.toArrow()) == all_pairs(left, right)


def test_an_empty_table_gives_no_pairs(spark, left):
    assert hyperblocker.spark.block(spark.createDataFrame(left).limit(0), rules=RULES).count() == 0


def test_what_cannot_be_spread_is_refused_by_name(spark, left):
    frame = spark.createDataFrame(left)
    for options, message in [
        ({"rules": "r: tfidf(t.name, s.name) >= 0.5"}, "`tfidf` needs weights from the whole tables"),
        ({"rules": "r: t.nmae = s.name"}, "did you mean `name`"),
        ({"rules": RULES, "id": "born"}, "an id is empty"),
        ({"rules": RULES, "id": "key"}, "needs one column `key`"),
    ]:
        with pytest.raises(hyperblocker.InputError, match=message):
            hyperblocker.spark.block(frame, **options)
    with pytest.raises(hyperblocker.InputError, match="on more than one row"):
        hyperblocker.spark.block(frame.union(frame), rules=RULES)
