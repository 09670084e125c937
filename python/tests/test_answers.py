"""Typed values as pandas, Polars and DuckDB mean them, and results that join back to a frame."""

import datetime
import uuid
import warnings

import duckdb
import hyperblocker
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hyperblocker import _progress

NEAR = ["levenshtein(t.name, s.name) <= 1"]
pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")


def cells(table, column="v"):
    """The text that the rules see in a column."""
    never = [f"t.{column} = s.{column} and missing(t.{column})"]
    return hyperblocker.block(table, rules=never, clusters=True, columns=column)[column].to_pylist()


def rows(result):
    return [tuple(row.values()) for row in result.to_pylist()]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h", "min", "s", "ms", "us", "ns"])
def test_periods_are_spelt_as_pandas_does(frequency, tmp_path):
    frame = pd.DataFrame(
        {"v": pd.PeriodIndex(["1969-07-20 20:17:40.5", "2024-02-29 01:02:03"], freq=frequency)}
    )
    frame.to_parquet(tmp_path / "t.parquet")
    assert cells(frame) == cells(tmp_path / "t.parquet") == [str(period) for period in frame.v]


def test_intervals_and_uuids_are_spelt_as_they_print(tmp_path):
    assert cells(pd.DataFrame({"v": pd.interval_range(0, 2)})) == ["(0, 1]", "(1, 2]"]
    key = "0b7e9f3c-1111-4222-8333-444455556666"
    duckdb.sql(f"select '{key}'::uuid v").to_parquet(str(tmp_path / "t.parquet"))
    assert cells(tmp_path / "t.parquet") == cells(pd.DataFrame({"v": [uuid.UUID(key)]})) == [key]


def test_int96_timestamps_do_not_wrap(tmp_path):
    table = pa.table({"v": [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1)]})
    pq.write_table(table, tmp_path / "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert cells(tmp_path / "t.parquet") == ["9999-12-31 00:00:00", "0001-01-01 00:00:00"]


def test_128_bit_integers_keep_every_digit(tmp_path):
    numbers = [2**127 - 1, -(2**100), 7]
    frame = pl.DataFrame({"v": pl.Series(numbers, dtype=pl.Int128)})
    frame.write_parquet(tmp_path / "t.parquet")
    query = f"select unnest({numbers}::hugeint[]) v"
    lossless = duckdb.connect(config={"arrow_lossless_conversion": True})
    for table in [frame, tmp_path / "t.parquet", duckdb.sql(query), lossless.sql(query)]:
        assert cells(table) == [str(number) for number in numbers]


def test_a_column_that_no_rule_reads_cannot_fail(tmp_path):
    odd = {"fax": [None, None], "wide": pl.Series([1, 2], dtype=pl.Int128), "nested": [[None], []]}
    frame = pl.DataFrame({"id": [1, 2], "name": ["a", "a"], **odd})
    frame.write_parquet(tmp_path / "t.parquet")
    with_objects = frame.with_columns(thing=pl.Series([object(), object()], dtype=pl.Object))
    for table in [frame, with_objects, with_objects.lazy(), tmp_path / "t.parquet"]:
        assert rows(hyperblocker.block(table, rules=NEAR)) == [("1", "2")]
    with pytest.warns(hyperblocker.Note, match="`fax` has no values"):
        assert not hyperblocker.block(frame, rules=["t.fax = s.fax"])


def test_a_float_among_texts_is_no_thousand():
    frame = pd.DataFrame({"v": [1.234, "1234", "n/a", 1234]})
    assert rows(hyperblocker.block(frame, rules=["number(t.v) = number(s.v)"])) == [("2", "4")]


def test_a_whole_number_that_pandas_made_a_float_is_whole():
    left, right = pd.DataFrame({"phone": [5550101, None]}), pd.DataFrame({"phone": ["555-0199", "555-0101"]})
    assert rows(hyperblocker.block(left, right, rules=["digits(t.phone) = digits(s.phone)"])) == [("1", "2")]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize("packing", ["", ".bz2", ".xz", ".zip"])
def test_each_json_orientation_and_compression(orient, packing, tmp_path):
    pd.DataFrame({"id": [7, 8, 9], "name": ["ab", None, "ac"]}).to_json(
        tmp_path / f"t.json{packing}", orient=orient
    )
    assert rows(hyperblocker.block(tmp_path / f"t.json{packing}", rules=NEAR)) == [("7", "9")]


def test_a_formula_with_no_stored_value_is_missing_with_a_warning(tmp_path):
    pd.DataFrame({"name": ["a", "b"], "full": ["=A2", "=A3"]}).to_excel(
        tmp_path / "t.xlsx", engine="openpyxl"
    )
    with pytest.warns(hyperblocker.Note, match="row 2: column `full` has a formula with no stored value"):
        assert not hyperblocker.block(tmp_path / "t.xlsx", rules=["t.full = s.full"])


def test_a_partitioned_folder_is_one_table(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "name": ["ab", "ac", "ab"], "town": ["a/b", "c", "a/b"]})
    frame.to_parquet(tmp_path / "t", partition_cols=["town"])
    found = hyperblocker.block(tmp_path / "t", rules=["t.town = s.town"], id=["town", "id"])
    assert rows(found) == [("a/b:1", "a/b:3")]


def test_typed_ids_join_back():
    frame = pd.DataFrame({"name": ["a", "zzz", "a"]}, index=[10, 20, 35])
    assert rows(hyperblocker.block(frame, rules=NEAR)) == [("1", "3")]
    assert rows(hyperblocker.block(frame, rules=NEAR, typed_ids=True, unmatched="left")) == [
        (10, 35),
        (20, None),
    ]
    assert rows(hyperblocker.block(frame, rules=NEAR, typed_ids=True, clusters=True)) == [
        (1, 10),
        (1, 35),
        (2, 20),
    ]
    days = [datetime.date(2024, 1, day) for day in (1, 2, 3)]
    other = pl.DataFrame({"id": days, "name": ["q q", "zzz", "q q"]})
    assert rows(hyperblocker.block(frame, other, rules=NEAR, typed_ids=True)) == [(20, days[1])]
    assert rows(hyperblocker.block(other, rules=NEAR, typed_ids=True, row_numbers=True)) == [(1, 3)]
    with pytest.raises(hyperblocker.InputError, match="typed_ids"):
        hyperblocker.block(frame, rules=NEAR, id=0)


def test_a_deduplicated_frame_keeps_its_types():
    columns = {
        "id": [1, 1, 2],
        "name": ["ab", "ac", "zzz"],
        "sum": [1.5, None, 2.0],
        "tags": [["x"], [], None],
    }
    frame = pl.DataFrame(columns).with_columns(on=datetime.date(2024, 1, 1), ok=True)
    assert pl.DataFrame(hyperblocker.block(frame, rules=NEAR, dedupe=True)).equals(frame[[0, 2]])


def test_scores_new_rows_and_clusters_of_truth():
    old = pd.DataFrame({"id": ["m1", "m2"], "entity": [70, 71], "name": ["zorvax", "zorvex"]})
    new = pd.DataFrame({"id": ["n1", "n2"], "name": ["zorvex", "belun"]})
    best = hyperblocker.block(old, new, rules=NEAR, score="jaro_winkler(t.name, s.name)", one_to_one=True)
    assert rows(best) == [("m2", "n1")]
    with pytest.warns(hyperblocker.Note, match="bridge"):
        joined = hyperblocker.block(old, new=new, rules=NEAR, clusters=True, entity="entity")
    assert rows(joined) == [("70", "m1"), ("70", "n1"), ("71", "m2"), ("72", "n2")]
    assert len(hyperblocker.block(old, rules=NEAR, dedupe=True, max_cluster=1)) == 2
    truth = hyperblocker.block(old, rules=NEAR, clusters=True)
    assert hyperblocker.evaluate(old, rules=NEAR, truth_clusters=truth)["recall"] == 1


def test_lists_and_structs_have_one_text_in_json_and_parquet(tmp_path):
    homes = [{"town": None}, {"town": None}, {"town": "aton"}]
    frame = pl.DataFrame({"id": [1, 2, 3], "mails": [[], [], ["a@x"]], "home": homes})
    frame.write_ndjson(tmp_path / "t.jsonl")
    frame.write_parquet(tmp_path / "t.parquet")
    for rule in ["t.mails = s.mails", "t.home = s.home", "jaccard(t.home, s.home) > 0"]:
        found = hyperblocker.block(tmp_path / "t.jsonl", tmp_path / "t.parquet", rules=[rule])
        assert rows(found) == [("3", "3")]


def test_items_fields_and_places_from_a_frame():
    frame = pl.DataFrame(
        {
            "mails": [["a@x", "b@x"], ["B@x"], [], []],
            "home": [{"lat": 0.0, "lon": 10.0}, {"lat": 5.0, "lon": 1.0}, {"lat": 0.0, "lon": 10.008}, None],
        }
    )
    near = "distance_km(point(t.home.lat, t.home.lon), point(s.home.lat, s.home.lon)) <= 1"
    found = hyperblocker.block(
        frame, rules=["overlap(items(t.mails), items(s.mails)) >= 1", near], sorted=True
    )
    assert rows(found) == [("1", "2"), ("1", "3")]


def test_a_warning_comes_before_a_long_scan_and_a_notebook_sees_progress(monkeypatch, capsys):
    frame = pa.table({"id": range(300_000), "name": [f"{n * 2654435761:x}"[-13:] for n in range(300_000)]})
    rules = ["jaro_winkler(t.name, s.name) >= 0.8"]
    with warnings.catch_warnings(), pytest.raises(hyperblocker.Note, match="will scan"):
        warnings.simplefilter("error", hyperblocker.Note)
        hyperblocker.block(frame, rules=rules)
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "PERIOD_SECONDS", 0)
    hyperblocker.block(frame[:100], rules=rules, progress=True)
    assert "hyperblocker: " in capsys.readouterr().err


def test_a_float_in_a_mixed_column_says_nothing_about_its_texts():
    frame = pd.DataFrame({"p": [9.875, "7,250", "3,5", 7250, 7.25, "9875"]})
    pairs = hyperblocker.block(frame, rules=["number(t.p) = number(s.p)"])
    assert pairs.to_pylist() == [{"left_id": "2", "right_id": "5"}]


def test_messages_name_keywords_and_not_flags(tmp_path):
    frame = pd.DataFrame({"id": ["a", "b"], "born": ["01/02/1990", "02/01/1990"]})
    with pytest.raises(hyperblocker.InputError, match='date_order="dmy" or date_order="mdy"'):
        hyperblocker.block(frame, rules=["date(t.born) = date(s.born)"])
    with pytest.raises(hyperblocker.InputError, match="date_order cannot be `myd`; choose one of `dmy`"):
        hyperblocker.block(frame, rules=["t.born = s.born"], date_order="myd")
    path = tmp_path / "t.tsv"
    path.write_text('id\tname\n1\t"Green\n2\tMoss\n3\tMoss\n4\tThe "best" moss\n')
    with pytest.raises(hyperblocker.InputError, match="no_quotes=True"):
        hyperblocker.block(path, rules=NEAR)
    assert hyperblocker.block(path, rules=NEAR, no_quotes=True).to_pylist() == [
        {"left_id": "2", "right_id": "3"}
    ]
