"""Finished results on Spark equal those of one machine."""

import random

import hyperblocker
import hyperblocker.spark
import pyarrow as pa
import pytest
from cluster import collected
from conftest import with_notes

pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")
SUM = (
    "match: levels(t.name = s.name -> 6, levenshtein(t.name, s.name) <= 1 -> 3, else -> -9)"
    " + levels(t.town = s.town -> 1.5, else -> -0.5) - 2 >= 0"
)


def customers(count, seed, names_seed=0):
    """Small groups of like names, with conflicting and missing cells."""
    draw, naming = random.Random(seed), random.Random(names_seed)
    names = ["".join(naming.choices("abcdefghijklmnopqrst", k=7)) for _ in range(count // 3)]
    rows = [
        {
            "shop": draw.choice(["north", "south", "web"]),
            "id": number,
            "name": draw.choice(names) + draw.choice(["", "", "x", "y"]),
            "town": draw.choice(["ely", "hull", "york", None]),
            "email": draw.choice([None, None, "a@example.com", "b@example.com"]),
            "visits": draw.choice([None, *range(15)]),
        }
        for number in draw.sample(range(1000), count)
    ]
    return pa.Table.from_pylist(rows)


def rows(table):
    """In no order, and with numbers as close as a file has them."""
    listed = (table if isinstance(table, pa.Table) else collected(table)).to_pylist()
    rounded = [
        [(name, round(v, 4) if isinstance(v, float) else v) for name, v in row.items()] for row in listed
    ]
    return sorted(rounded, key=str)


def summary(answer):
    """Without the line of next steps, which are for one machine."""
    return [line for line in str(answer).splitlines() if not line.startswith("To ")]


def labels(table):
    """One pair that the rules find is parted, and one that they miss is joined."""
    [parted] = hyperblocker.block(table, rules=SUM).slice(0, 1).to_pylist()
    last = {row["shop"]: str(row["id"]) for row in table.to_pylist()}
    joined = [last["north"], last["south"]]
    pairs = [(parted["left_id"], parted["right_id"], 0), (*joined, 1)]
    return pa.table(list(zip(*pairs, strict=True)), names=["left_id", "right_id", "label"])


LEFT, RIGHT = customers(90, 1), customers(60, 2)


@pytest.mark.parametrize(
    ("tables", "options"),
    [
        ([LEFT], {"id": ["shop", "id"], "witness": True, "scores": True}),
        ([LEFT, RIGHT], {"one_to_one": True, "assignment": "greedy", "scores": True, "typed_ids": True}),
        ([LEFT], {"clusters": True, "witness": True, "distinct": "shop", "labels": labels(LEFT)}),
    ],
)
def test_blocks_results_and_notes_are_one_machines(frame, tables, options):
    expected, notes = with_notes(hyperblocker.block, *tables, rules=SUM, **options)
    found, ours = with_notes(hyperblocker.spark.block, *map(frame, tables), rules=SUM, **options)
    assert len(expected) > 20 and rows(found) == rows(expected)
    assert [note for note in notes if "tied" in note or "skipped" in note] == [
        note for note in ours if "tied" in note or "skipped" in note
    ]


@pytest.mark.every_spark
def test_dedupe_with_given_rules_is_one_machines(frame):
    options = {"rules": SUM, "agree": "email", "keep": "max:visits", "fill": True}
    expected = hyperblocker.dedupe(LEFT, **options)
    found = hyperblocker.spark.dedupe(frame(LEFT), **options)
    assert 20 < len(expected.table) < 70 and rows(found.table) == rows(expected.table)
    assert summary(found) == summary(expected)


def test_link_learns_one_machines_rules_from_tables_that_fit_the_driver(frame):
    expected = hyperblocker.link(LEFT, RIGHT, on="name")
    found = hyperblocker.spark.link(frame(LEFT), frame(RIGHT), on="name")
    assert found.rules == expected.rules and summary(found) == summary(expected)
    assert found.table.columns == expected.table.column_names
    compared = ["left_id", "right_id", "probability", "left_name", "right_name"]
    assert rows(found.table.select(compared)) == rows(expected.table.select(compared))
