"""A small job with its answer by testing every pair, and a Spark session."""

import itertools
import os
import random
import warnings

import hyperblocker
import pyarrow as pa
import pyarrow.parquet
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


def with_notes(function, *tables, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*tables, **options)
    return result, [str(each.message) for each in caught if each.category is hyperblocker.Note]


@pytest.fixture(scope="session")
def spark():
    """It has two executor processes on loopback, or goes through Spark Connect if SPARK_CONNECT is set."""
    from cluster import local_cluster, local_connect

    with local_connect() if os.environ.get("SPARK_CONNECT") else local_cluster(memory_mib=1024) as session:
        yield session


@pytest.fixture
def frame(spark, tmp_path_factory):
    """Spark 3.5 makes no DataFrame of an Arrow table."""

    def written(table):
        path = tmp_path_factory.mktemp("table") / "table.parquet"
        pyarrow.parquet.write_table(table, path)
        return spark.read.parquet(str(path))

    return written
