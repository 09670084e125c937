"""Spark, with two executor processes on loopback."""

import itertools
import random
import string
from collections import Counter

import hyperblocker
import hyperblocker.spark
import numpy as np
import pyarrow as pa
import pytest
from cluster import failing_once, local_cluster
from conftest import RULES, all_pairs, listed
from hyperblocker.spark import _driver
from hyperblocker.spark._executor import Plan
from hyperblocker.spark._layout import LEFT, RIGHT, WHOLE, Layout


@pytest.fixture(scope="module")
def spark():
    with local_cluster(memory_mib=1024) as session:
        yield session


@pytest.mark.parametrize("tables", [1, 2])
def test_rows_meet_once_in_a_unit_that_owns_their_key(tables):
    draw = np.random.default_rng(tables)
    layout = Layout(tables, 3, [4, 4], {(1, -5): [15, 7][:tables], (1, 2): [6, 0][:tables]})
    keys = {
        (table, row): set(draw.choice([-5, -5, -1, 2, 8, 9], 2))
        for table in range(tables)
        for row in range(40)
    }
    units = {}
    for table in range(tables):
        keyed = np.array([(row, key) for row in range(40) for key in keys[table, row]]).T
        for rows, numbers, parts in layout.copies(1, table, *keyed, draw.integers(-99, 99, 40)):
            for row, unit, part in zip(rows, numbers, np.broadcast_to(parts, len(rows)), strict=True):
                units.setdefault(unit, {WHOLE: [], LEFT: [], RIGHT: []})[part].append((table, row))
    met = Counter()
    for number, unit in units.items():
        owns = layout.owner(1, number)
        for a, b in [*itertools.combinations(unit[WHOLE], 2), *itertools.product(unit[LEFT], unit[RIGHT])]:
            met.update((min(a, b), max(a, b), key) for key in keys[a] & keys[b] if owns(np.array([key]))[0])
    pairs = [(a, b) for a, b in itertools.combinations(keys, 2) if b[0] - a[0] == tables - 1]
    assert met == Counter((a, b, key) for a, b in pairs for key in keys[a] & keys[b])


def test_one_table_with_hot_keys_and_a_task_that_fails_once(spark, left, tmp_path):
    pairs = hyperblocker.spark.block(spark.createDataFrame(left), rules=RULES, tile_rows=60)
    assert listed(failing_once(pairs, tmp_path / "failed").toArrow()) == all_pairs(left)
    assert (tmp_path / "failed").exists()


def test_two_tables_with_their_own_id_columns(spark, left, right):
    frames = [spark.createDataFrame(left), spark.createDataFrame(right).withColumnRenamed("id", "the.key")]
    pairs = hyperblocker.spark.block(*frames, rules=RULES, right_id="the.key", tile_rows=100, partitions=3)
    assert listed(pairs.toArrow()) == all_pairs(left, right)


def test_rules_with_no_equality_are_shuffled_by_signature(spark, monkeypatch):
    draw, plans = random.Random(3), []
    names = ["".join(draw.choices(string.ascii_lowercase, k=draw.choice([3, 12, 12]))) for _ in range(200)]
    cells = [draw.choice(names)[draw.randrange(2) :] + draw.choice(["", "", "x"]) for _ in range(600)]
    table, rules = pa.table({"id": range(600), "name": cells}), "r: levenshtein(t.name, s.name) <= 1"
    monkeypatch.setattr(_driver, "Plan", lambda *fields: plans.append(fields[0]) or Plan(*fields))
    pairs = hyperblocker.spark.block(spark.createDataFrame(table), rules=rules, tile_rows=10, partitions=16)
    assert listed(pairs.toArrow()) == listed(hyperblocker.block(table, rules=rules))
    assert plans[0]["groups"][0]["key"]["similarity"]


def test_an_empty_table_gives_no_pairs(spark, left):
    assert hyperblocker.spark.block(spark.createDataFrame(left).limit(0), rules=RULES).count() == 0


def test_what_cannot_be_spread_is_refused_by_name(spark, left):
    frame = spark.createDataFrame(left)
    for options, message in [
        ({"rules": "r: tfidf(t.name, s.name) >= 0.5"}, "`tfidf` needs weights from the whole tables"),
        ({"rules": "r: best(levenshtein(t.name, s.name)) <= 1"}, "partners in the whole table"),
        ({"rules": "r: t.nmae = s.name"}, "did you mean `name`"),
        ({"rules": RULES, "id": "born"}, "an id is empty"),
        ({"rules": RULES, "id": "key"}, "needs one column `key`"),
    ]:
        with pytest.raises(hyperblocker.InputError, match=message):
            hyperblocker.spark.block(frame, **options)
    with pytest.raises(hyperblocker.InputError, match="on more than one row"):
        hyperblocker.spark.block(frame.union(frame), rules=RULES)
