"""A small job, and its answer by testing every pair."""

import itertools
import random

import pyarrow as pa
import pytest

RULES = """
city: t.city = s.city and jaccard(t.name, s.name) >= 0.5
born: number(t.born) = number(s.born) and t.city != s.city and t.name = s.name
part: containment(t.name, s.name) >= 1 and difference(number(t.born), number(s.born)) <= 1
"""


def holds(t, s):
    x, y = (set((row["name"] or "").split()) for row in (t, s))
    if not x or not y:
        return False
    cities, years = None not in (t["city"], s["city"]), None not in (t["born"], s["born"])
    return (
        (cities and t["city"] == s["city"] and 2 * len(x & y) >= len(x | y))
        or (cities and years and t["born"] == s["born"] and t["city"] != s["city"] and t["name"] == s["name"])
        or (years and x <= y and abs(t["born"] - s["born"]) <= 1)
    )


def people(count, seed):
    draw = random.Random(seed)
    words = ["ann", "bo", "zoë", "李", "eve", "max", "ida"]
    rows = [
        {
            "id": f"{draw.randrange(1000):03}-{row}",
            "name": " ".join(draw.sample(words, draw.randrange(4))) or None,
            "city": draw.choice(["leeds"] * 20 + [None] + [f"town {n}" for n in range(20)]),
            "born": draw.choice([None, *range(1950, 1990)]),
        }
        for row in range(count)
    ]
    return pa.Table.from_pylist(rows)


def all_pairs(left, right=None):
    if right is None:
        pairs = itertools.combinations(left.to_pylist(), 2)
        return sorted((t["id"], s["id"]) for t, s in pairs if holds(t, s) or holds(s, t))
    pairs = itertools.product(left.to_pylist(), right.to_pylist())
    return sorted((t["id"], s["id"]) for t, s in pairs if holds(t, s))


def listed(pairs):
    return sorted(zip(pairs["left_id"].to_pylist(), pairs["right_id"].to_pylist(), strict=True))


@pytest.fixture(scope="session")
def left():
    return people(400, 1)


@pytest.fixture(scope="session")
def right():
    return people(300, 2)
