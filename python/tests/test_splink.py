"""Splink's saved models, and sums of evidence, from Python."""

import csv
import json
from pathlib import Path

import hyperblocker
import pyarrow as pa
import pytest

RECORDED = Path(__file__).resolve().parents[2] / "tests/splink"
MODEL = RECORDED / "duckdb-5.json"
pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")


def test_a_model_gives_the_pairs_that_splink_weighs_over_the_threshold():
    with open(RECORDED / "weights-5.csv") as file:
        weights = {(left, right): float(weight) for left, right, weight in list(csv.reader(file))[1:]}
    rules = hyperblocker.from_splink(MODEL, weight=-3)
    pairs = hyperblocker.block(RECORDED / "people.jsonl", rules=rules, id="unique_id", scores=True)
    found = {(pair["left_id"], pair["right_id"]): float(pair["match_weight"]) for pair in pairs.to_pylist()}
    assert 20 < len(found) < len(weights) - 20
    assert found == pytest.approx(
        {pair: weight for pair, weight in weights.items() if weight >= -3}, abs=1e-3
    )


def test_a_model_is_a_path_or_a_dict_and_untrained_levels_are_noted():
    with pytest.warns(hyperblocker.Note, match="never trained"):
        rules = hyperblocker.from_splink(json.loads(MODEL.read_text()), probability=0.8)
    assert rules == hyperblocker.from_splink(MODEL, weight=2)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"probability": 1.5}, "between 0 and 1"),
        (MODEL, {"probability": 0.5, "weight": 1}, "not both"),
        ({"name": "x"}, {}, "not a Splink model"),
        ("absent.json", {}, "absent.json"),
    ],
)
def test_bad_input_is_an_error(model, options, message):
    with pytest.raises(hyperblocker.InputError, match=message):
        hyperblocker.from_splink(model, **options)


def test_past_years_puts_a_two_digit_year_in_the_past():
    table = pa.table({"born": ["25/03/62", "1962-03-25"]})
    rules = ["date(t.born) = date(s.born)"]
    assert [len(hyperblocker.block(table, rules=rules, past_years=past)) for past in (False, True)] == [0, 1]
