"""`dedupe` and `link`, which need no rules and no labels."""

from pathlib import Path

import hyperblocker
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

CUSTOMERS = Path(__file__).resolve().parents[2] / "rules/customers.csv"
NAMES = ["Margaret Smyth", "Ona Vara", "Wei Lin"]
pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")


@pytest.fixture
def customers():
    return pd.read_csv(CUSTOMERS, sep=";").assign(visits=[3, 3, 7, 7, 12])


def test_dedupe_keeps_a_row_of_each_entity_with_its_types(customers):
    answer = hyperblocker.dedupe(customers)
    # pandas has read `NA` as missing, so the second row is the fuller.
    assert list(answer.to_pandas()["name"]) == ["SMYTH, Margaret", *NAMES[1:]]
    assert answer.table["visits"].type == pa.int64()
    assert pl.DataFrame(answer)["visits"].to_list() == [3, 7, 12]
    assert answer.summary["duplicates"] == 2 and "Found 2 duplicates" in str(answer)
    assert hyperblocker.dedupe(CUSTOMERS).table["name"].to_pylist() == NAMES


def test_the_learnt_rules_give_the_same_clusters(customers):
    answer = hyperblocker.dedupe(customers, clusters=True, columns="name")
    assert answer.table["cluster_id"].to_pylist() == [1, 1, 2, 2, 3]
    again = hyperblocker.dedupe(customers, clusters=True, columns="name", rules=answer.rules)
    assert again.table == answer.table
    assert hyperblocker.learn(customers, goal="f1").endswith(answer.rules)


def test_labels_are_obeyed(customers):
    labels = pa.table({"left_id": [1, 4], "right_id": [2, 5], "label": [0, 1]})
    clusters = hyperblocker.dedupe(customers, clusters=True, labels=labels).table["cluster_id"].to_pylist()
    assert clusters[0] != clusters[1] and clusters[3] == clusters[4]


def test_link_has_every_left_row_with_its_own_index(customers):
    left, right = customers.iloc[[0, 2, 4]], customers.iloc[[1, 3]].rename(columns={"name": "customer"})
    links = hyperblocker.link(left, right, typed_ids=True, matches="one-to-one").table
    assert links.column_names[:3] == ["left_id", "right_id", "probability"]
    assert (links["left_id"].to_pylist(), links["right_id"].to_pylist()) == ([0, 2, 4], [1, 3, None])
    assert links["right_customer"].to_pylist() == ["SMYTH, Margaret", "Ona Vara", None]
    assert [chance and chance > 0.5 for chance in links["probability"].to_pylist()] == [True, True, None]
    assert hyperblocker.link(left, right, on="name=customer").summary["compared"] == ["name with customer"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"probability": 2}, "between 0 and 1"), ({"on": "nmae"}, "did you mean"), ({"ignore": "x"}, "`x`")],
)
def test_bad_settings_are_errors(customers, options, message):
    with pytest.raises(hyperblocker.InputError, match=message):
        hyperblocker.dedupe(customers, **options)
