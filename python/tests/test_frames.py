"""The functions for one machine."""

import os
import signal
import threading
import time
from pathlib import Path

import duckdb
import hyperblocker
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from conftest import RULES, all_pairs, listed

FORMS = {
    "pyarrow": lambda table: table,
    "reader": lambda table: pa.RecordBatchReader.from_batches(table.schema, iter(table.to_batches(50))),
    "pandas": lambda table: table.to_pandas(),
    "pandas, id as index": lambda table: table.to_pandas().set_index("id"),
    "pandas, categories": lambda table: table.to_pandas().astype({"city": "category"}),
    "polars": pl.DataFrame,
    "polars, lazy": lambda table: pl.DataFrame(table).lazy(),
    "duckdb": duckdb.from_arrow,
}
ENDLESS = {"left": pa.table({"id": range(100_000), "a": ["x"] * 100_000}), "rules": "r: t.a = s.a"}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_kind_of_table_gives_the_oracles_pairs(form, left, right):
    assert listed(hyperblocker.block(form(left), rules=RULES)) == all_pairs(left)
    assert listed(hyperblocker.block(form(left), form(right), rules=RULES)) == all_pairs(left, right)


def test_tables_and_rules_come_from_paths(left, tmp_path):
    pyarrow.parquet.write_table(left, tmp_path / "t.parquet")
    (tmp_path / "r").write_text(RULES)
    for path in (tmp_path / "t.parquet", str(tmp_path / "t.parquet")):
        assert listed(hyperblocker.block(path, rules=tmp_path / "r")) == all_pairs(left)
    with pytest.raises(hyperblocker.InputError, match=r"pathlib\.Path"):
        hyperblocker.block(left, rules=str(tmp_path / "r"))


def test_flags_shape_the_result():
    frame = pd.DataFrame({"key": [7, 8, 9, 10], "a": ["x y", "x", "-", "-"], "b": [1, "one", None, 2.5]})
    rules, flags = "r: jaccard(t.a, s.a) >= 0.5\nq: t.a = s.a", {"witness": True, "scores": True}
    pairs = hyperblocker.block(frame, rules=rules, id="key", null="-", columns="b", threads=3, **flags)
    assert [list(row.values()) for row in pairs.to_pylist()] == [["7", "8", "r", "1", "one", 0.5]]
    clusters = hyperblocker.block(frame, rules=rules, id="key", clusters=True)
    assert clusters["cluster_id"].to_pylist() == [1, 1, 2, 2]


@pytest.mark.parametrize("predicate", ["best(levenshtein(t.a, s.a))", "rank(vector(t.v), vector(s.v))"])
def test_each_left_row_gets_its_nearest(predicate):
    left = pa.table({"id": ["anna", "bo"], "a": ["anna", "bo"], "v": [[1.0, 0.1], [0.0, -1.0]]})
    right = pa.table({"id": ["bob", "ana"], "a": ["bob", "ana"], "v": [[-1.0, 0.0], [0.5, 0.5]]})
    pairs = hyperblocker.block(left, right, rules=f"r: {predicate} <= 1").to_pydict()
    assert dict(zip(pairs["left_id"], pairs["right_id"], strict=True)) == {"anna": "ana", "bo": "bob"}


def test_no_rows_give_an_empty_table_with_both_columns(left):
    pairs = hyperblocker.block(left.slice(0, 0), rules=RULES)
    assert (pairs.column_names, len(pairs)) == (["left_id", "right_id"], 0)


def test_a_stream_is_made_as_it_is_read(left):
    assert listed(hyperblocker.block(left, rules=RULES, stream=True).read_all()) == all_pairs(left)
    with pytest.warns(hyperblocker.Note, match="will give about"):
        reader = hyperblocker.block(**ENDLESS, stream=True)
    assert len(reader.read_next_batch()) > 0


@pytest.fixture
def interruptible():
    """A shell starts a background job with Ctrl-C ignored, and Python then leaves it so."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
def test_another_thread_runs_meanwhile_and_its_ctrl_c_stops_the_job():
    slow = pa.table({"id": range(50_000), "a": [f"{n * 7919:x}" * 9 for n in range(50_000)]})
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        hyperblocker.block(slow, rules="r: kl_divergence(qgrams(t.a, 2), qgrams(s.a, 2)) <= 0")


@pytest.mark.usefixtures("interruptible")
@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counts the process's threads")
def test_ctrl_c_ends_the_threads_of_a_search():
    slow = pa.table({"a": [f"{n * 7919:o}" * 3 for n in range(400_000)], "id": range(400_000)})
    before = set(os.listdir("/proc/self/task"))
    threading.Timer(3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        hyperblocker.block(slow, rules="r: rank(qgrams(t.a, 2), qgrams(s.a, 2)) <= 5")
    # The whole search takes minutes; the deadline only keeps a failure from hanging.
    deadline = time.monotonic() + 20
    while set(os.listdir("/proc/self/task")) - before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not set(os.listdir("/proc/self/task")) - before


def test_faults_raise_with_the_commands_messages(left):
    with pytest.raises(hyperblocker.InputError, match="did you mean `name`"):
        hyperblocker.block(left.to_pandas(), rules="r: t.nmae = s.name", stream=True)
    with pytest.raises(ValueError, match="row 1 and again on row"):
        hyperblocker.block(left.append_column("k", [["x"] * len(left)]), rules=RULES, id="k")
    with pytest.raises(hyperblocker.InputError, match="cannot read"):
        hyperblocker.block(Path("absent.csv"), rules=RULES)
    with pytest.raises(hyperblocker.InputError, match="dmy"):
        hyperblocker.block(left, rules=RULES, date_order="day first")
    with pytest.raises(hyperblocker.InputError, match="threads"):
        hyperblocker.block(left, rules=RULES, threads=-1)
    with pytest.raises(TypeError, match="thread"):
        hyperblocker.block(left, rules=RULES, thread=1)
    with pytest.raises(TypeError, match="a list is no table"):
        hyperblocker.block([], rules=RULES)


def test_explain_evaluate_and_learn(left):
    plan, pairs = hyperblocker.explain(left, rules=RULES), all_pairs(left)
    assert "Tree" in str(plan) and plan["branches"]
    assert "are a pair" in str(hyperblocker.explain(left, rules=RULES, pair=pairs[0]))
    truth = pd.DataFrame(pairs[::2], columns=["a", "b"])
    scores = hyperblocker.evaluate(left, rules=RULES, truth=truth)
    assert (scores["pairs"], scores["recall"]) == (len(pairs), 1)
    rules = hyperblocker.learn(left, truth=truth, max_pairs=9000)
    assert len(hyperblocker.block(left, rules=rules)) == rules.report["pairs"] <= 9000
