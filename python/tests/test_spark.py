"""Pairs, clusters, reports and learnt rules on Spark."""

import datetime
import gc
import itertools
import os
import random
import subprocess
import sys

import hyperblocker
import hyperblocker.spark
import pyarrow as pa
import pytest
import random_jobs
from cluster import collected, failing_once
from conftest import RULES, all_pairs, listed, with_notes
from hyperblocker.spark import _cluster, _components
from pyspark.errors import AnalysisException
from pyspark.sql import functions


def firms(count):
    """Rows in twos, and the matches."""
    draw = random.Random(0)
    names = [["".join(draw.choices("abcdefghijklmnop", k=6)) for _ in range(3)] for _ in range(count // 2)]
    cells = [" ".join(draw.sample(names[row // 2], 2 + row % 2)) for row in range(count)]
    return pa.table({"id": range(count), "name": cells}), pa.table(
        {"a": range(0, count, 2), "b": range(1, count, 2)}
    )


@pytest.mark.every_spark
@pytest.mark.parametrize("seed", range(2 * int(os.environ.get("HYPERBLOCKER_ROUNDS", 1))))
def test_random_rules_give_one_machines_pairs_and_warnings(frame, seed, tmp_path):
    tables, rules = random_jobs.job(seed, tmp_path)
    expected, notes = with_notes(hyperblocker.block, *tables, rules=rules)
    pairs, ours = with_notes(
        hyperblocker.spark.block, *map(frame, tables), rules=rules, tile_rows=25, partitions=3
    )
    # Executors need no look-up table.
    (tmp_path / "aliases.csv").unlink()
    assert listed(collected(pairs)) == listed(expected)
    assert 200 < len(expected) < 0.8 * 70 * 70 / (3 - len(tables))
    unread = [
        sorted(note.partition(": ")[2] for note in each if "is missing there" in note)
        for each in (notes, ours)
    ]
    assert unread[0] and unread[0] == unread[1] and len(set(ours)) == len(ours)


def test_one_table_with_hot_keys_and_a_task_that_fails_once(frame, left, tmp_path):
    pairs = hyperblocker.spark.block(frame(left), rules=RULES, tile_rows=60)
    assert listed(collected(failing_once(pairs, tmp_path / "failed"))) == all_pairs(left)
    assert (tmp_path / "failed").exists()


def test_two_tables_with_their_own_id_columns(frame, left, right):
    frames = [frame(left), frame(right).withColumnRenamed("id", "the.key")]
    pairs = hyperblocker.spark.block(*frames, rules=RULES, right_id="the.key", tile_rows=100, partitions=3)
    assert listed(collected(pairs)) == all_pairs(left, right)


@pytest.mark.every_spark
def test_ids_keep_their_type_on_request(frame):
    left, right = (
        pa.table({"id": [7, 8], "a": ["x", "y"]}),
        pa.table({"id": [b"\x01", b"b"], "a": ["z", "x"]}),
    )
    pairs = hyperblocker.spark.block(frame(left), frame(right), rules="r: t.a = s.a", typed_ids=True)
    assert pairs.dtypes == [("left_id", "bigint"), ("right_id", "binary")]
    assert [(a, bytes(b)) for a, b in pairs.collect()] == [(7, b"b")]


@pytest.mark.parametrize("tables", [pytest.param(1, marks=pytest.mark.every_spark), 2])
def test_clusters_are_one_machines(frame, left, right, tables):
    rules = "r: t.city = s.city and t.name = s.name and difference(number(t.born), number(s.born)) <= 4"
    days = [datetime.date(2000, 1, 1) + datetime.timedelta(row * 7 % 400) for row in range(400)]
    given = [left.set_column(0, "id", pa.array(days))] if tables == 1 else [left, right]
    options = {"rules": rules, "clusters": True, "typed_ids": True}
    found = collected(hyperblocker.spark.block(*map(frame, given), **options)).to_pylist()
    assert sorted(found, key=str) == sorted(hyperblocker.block(*given, **options).to_pylist(), key=str)


def test_a_long_chain_is_one_component(frame):
    nodes = random.Random(0).sample(range(300), 300)
    ends = list(itertools.pairwise(nodes))
    edges = frame(pa.table({"high": list(map(max, ends)), "low": list(map(min, ends))}))
    with _cluster.job() as cache:
        assert sorted(map(tuple, _components.stars(edges, cache).collect())) == [
            (n, 0) for n in range(1, 300)
        ]


@pytest.mark.every_spark
def test_evaluate_gives_one_machines_report(frame, left):
    pairs = [
        *all_pairs(left)[::3],
        *zip(left["id"].to_pylist()[:40], left["id"].to_pylist()[1:], strict=False),
    ]
    pairs = [(b, a, at % 9 > 0) for at, (a, b) in enumerate(dict.fromkeys(pairs))] + [
        ("nobody", pairs[0][0], True)
    ]
    truth = pa.table(list(zip(*pairs, strict=True)), names=["a", "b", "label"])
    report, notes = with_notes(hyperblocker.spark.evaluate, frame(left), rules=RULES, truth=frame(truth))
    expected, _ = with_notes(hyperblocker.evaluate, left, rules=RULES, truth=truth)
    assert report == expected and str(report) == str(expected) and 0 < report["recall"] < 1
    assert [note for note in notes if "`nobody`" in note and note.endswith(": 1")]


def test_evaluate_takes_clusters(frame, left, right):
    rules, options = "r: rank(t.name, s.name) <= 1\nq: t.born = s.born", {"rules": RULES, "clusters": True}
    clusters, _ = with_notes(hyperblocker.block, left, right, **options)
    report = hyperblocker.spark.evaluate(
        frame(left), frame(right), rules=rules, truth_clusters=frame(clusters)
    )
    assert report == hyperblocker.evaluate(left, right, rules=rules, truth_clusters=clusters)


@pytest.mark.every_spark
def test_learn_on_whole_tables_is_one_machines(frame):
    table, truth = firms(200)
    learnt = hyperblocker.spark.learn(frame(table), truth=frame(truth), max_pairs=150)
    assert learnt == hyperblocker.learn(table, truth=truth, max_pairs=150)


def test_of_two_labels_for_one_pair_the_later_counts_as_on_one_machine(frame):
    table, matches = firms(120)
    ones = [(a, b, 1) for a, b in zip(*matches.to_pydict().values(), strict=True)]
    zeros = [(a, a + 2, 0) for a, _, _ in ones[:30]]
    labels = ones + zeros + [(b, a, 0) for a, b, _ in ones[:3]]
    truth = pa.table(list(zip(*labels, strict=True)), names=["a", "b", "label"])
    expected, _ = with_notes(hyperblocker.learn, table, truth=truth, goal="f1")
    learnt, _ = with_notes(hyperblocker.spark.learn, frame(table), truth=frame(truth), goal="f1")
    assert learnt == expected and learnt.report["trained_on"] == 57
    options = {"truth": frame(truth), "goal": "f1", "sample_rows": 50}
    assert with_notes(hyperblocker.spark.learn, frame(table), **options)[0].report["trained_on"] == 57


def test_learn_from_a_sample_keeps_to_the_budget_on_the_whole_table(frame):
    table, truth = firms(3000)
    learnt = hyperblocker.spark.learn(frame(table), truth=frame(truth[:500]), max_pairs=2500, sample_rows=300)
    scores = hyperblocker.evaluate(table, rules=learnt, truth=truth)
    assert learnt.report["pairs"] == scores["pairs"] <= 2500 and scores["recall"] > 0.95
    assert learnt.report["held_out"] == 100 and learnt.report["recall"] > 0.9


def test_an_empty_table_gives_no_pairs(frame, left):
    empty = frame(left).limit(0)
    assert hyperblocker.spark.block(empty, rules=RULES + "near: rank(t.name, s.name) <= 1").count() == 0
    assert hyperblocker.spark.block(empty, rules=RULES, clusters=True).count() == 0


def test_a_job_drops_the_caches_of_results_that_are_gone(frame, left):
    pairs = hyperblocker.spark.block(frame(left), rules=RULES)
    [kept] = _cluster.Cache._lent[-1][1]
    with _cluster.job():
        assert kept.storageLevel.useDisk
    del pairs
    gc.collect()
    with _cluster.job():
        assert not kept.storageLevel.useDisk


def test_a_spark_that_cannot_persist_runs_stages_again(frame, monkeypatch):
    def refuse(*_):
        raise AnalysisException("PERSIST TABLE is not supported")

    table, rules = firms(60)[0], "r: rank(t.name, s.name) <= 1"
    monkeypatch.setattr(type(frame(table)), "persist", refuse)
    pairs, notes = with_notes(hyperblocker.spark.block, frame(table), rules=rules, partitions=2)
    assert listed(collected(pairs)) == listed(hyperblocker.block(table, rules=rules))
    assert ["cannot persist" in note for note in notes] == [True]


@pytest.mark.every_spark
def test_each_task_has_a_partition_of_its_own(spark):
    keys = spark.createDataFrame([(key,) for key in _cluster.partition_keys(50)], "key int")
    assert [
        row[0] for row in keys.select(functions.pmod(functions.hash("key"), functions.lit(50))).collect()
    ] == [*range(50)]


def test_bad_input_is_refused_by_name(frame, left):
    table = frame(left)
    for options, message in [
        ({"rules": "r: t.nmae = s.name"}, "did you mean `name`"),
        ({"rules": "r: t.name.first = s.name.first"}, "no row of the table has a field `first`"),
        ({"rules": RULES, "id": "born"}, "an id is empty|on more than one row"),
        ({"rules": RULES, "id": "key"}, "needs one column `key`"),
    ]:
        with pytest.raises(hyperblocker.InputError, match=message):
            hyperblocker.spark.block(table, **options)
    with pytest.raises(hyperblocker.InputError, match="on more than one row"):
        hyperblocker.spark.block(table.union(table), rules=RULES)
    with pytest.raises(TypeError, match=r"hyperblocker\.spark\.block"):
        hyperblocker.block(table, rules=RULES)


@pytest.mark.every_spark
def test_an_executors_error_is_raised_as_it_was(frame):
    def fail(batches):
        yield hyperblocker.block(next(iter(batches)), rules="r: t.nmae = s.name")

    with pytest.raises(hyperblocker.InputError, match="did you mean `name`") as raised, _cluster.job():
        frame(firms(2)[0]).mapInArrow(fail, "a string").collect()
    assert "org.apache" not in str(raised.value)


def test_an_old_spark_is_refused():
    script = "import pyspark.version; pyspark.version.__version__ = '3.4.1'; import hyperblocker.spark"
    outcome = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pyspark has version 3.4.1, and hyperblocker.spark needs 3.5 or later" in outcome.stderr
