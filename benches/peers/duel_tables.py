"""Makes a seeded table with the columns `id` and `v`, or `lat` and `lon`, in which some rows are near others.

Usage: duel_tables.py KIND ROWS SEED OUT
"""

import sys

import numpy as np
import polars as pl

SYLLABLES = [c + v + end for c in "bdfghklmnprstvz" for v in "aeiou" for end in ("", "", "n", "r", "s")]


def words(random: np.random.Generator, count: int, fewest: int, most: int) -> list[str]:
    picks = random.integers(len(SYLLABLES), size=(count, most)).tolist()
    sizes = random.integers(fewest, most + 1, size=count).tolist()
    return ["".join(SYLLABLES[at] for at in row[:size]) for row, size in zip(picks, sizes, strict=True)]


def phrases(random: np.random.Generator, count: int, length: int) -> list[str]:
    """Of about `length` words, a few of which are common. One in five repeats most of the one before."""
    vocabulary, size = words(random, 50_000, 1, 4), (count, 2 * length)
    picks = (len(vocabulary) ** random.random(size) - 1).astype(int)
    repeats = (random.random((count - 1, 1)) < 0.2) & (random.random((count - 1, size[1])) < 0.9)
    picks[1:] = np.where(repeats, picks[:-1], picks[1:])
    sizes = random.integers(length // 2 + 1, 3 * length // 2 + 1, size=count).tolist()
    return [" ".join(vocabulary[at] for at in row[:n]) for row, n in zip(picks.tolist(), sizes, strict=True)]


def embeddings(random: np.random.Generator, count: int, dimensions: int) -> np.ndarray:
    """Clusters of about three, off centre and of uneven spread, as a model's are."""
    spread = np.arange(1, dimensions + 1, dtype=np.float32) ** -0.3

    def draw(rows: int) -> np.ndarray:
        return random.standard_normal((rows, dimensions), dtype=np.float32) * spread

    centres = 0.5 * draw(1) + draw(count // 3)[random.integers(count // 3, size=count)]
    return np.asarray(centres + 0.5 * draw(count))


def places(random: np.random.Generator, count: int) -> pl.DataFrame:
    """About fifty around each of many towns."""
    towns = random.uniform((-55, -175), (70, 175), (count // 50, 2))[random.integers(count // 50, size=count)]
    return pl.DataFrame((towns + random.normal(0, 0.1, (count, 2))).round(6), schema=["lat", "lon"])


def values(random: np.random.Generator, kind: str, count: int) -> pl.DataFrame:
    column: pl.Series | list[str] | np.ndarray
    if kind == "keys":
        column = pl.Series(words(random, count, 6, 9))[random.integers(count, size=count)]
    elif kind == "words":
        column = words(random, count, 3, 5)
    elif kind == "names":
        column = [
            f"{a} {b}" for a, b in zip(words(random, count, 2, 3), words(random, count, 2, 4), strict=True)
        ]
    elif kind.startswith("embeddings-"):
        column = embeddings(random, count, int(kind.removeprefix("embeddings-")))
    else:
        column = phrases(random, count, {"titles": 8, "descriptions": 70}[kind])
    return pl.DataFrame({"v": column})


def main(kind: str, rows: str, seed: str, out: str) -> None:
    random, count = np.random.default_rng(int(seed)), int(rows)
    table = (places(random, count) if kind == "places" else values(random, kind, count)).with_row_index("id")
    table.write_parquet(out) if out.endswith(".parquet") else table.write_csv(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
