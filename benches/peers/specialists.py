"""One predicate, with the tool that a user would pick for it, on all cores.

Usage: specialists.py TOOL SETTING TABLE OUT.csv

The table has `id`, which counts from 0, and either `v`, whose texts are in normal form, or `lat` and `lon`.
Each tool imports its own packages, since starting up is part of its time.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

# The rows that a dense scan scores at a time.
STRIPE = 512
# An odd number that spreads a code over 64 bits.
MIXER = np.uint64(0x9E3779B97F4A7C15)
# Two arrays of row numbers.
Pairs = tuple[Any, Any]


def symscan(table: pl.DataFrame, edits: float) -> Pairs:
    import symscan

    a, b, _ = symscan.get_neighbors_within(table["v"].to_list(), int(edits))
    return a, b


def similaripy(table: pl.DataFrame, places: float) -> Pairs:
    import similaripy
    from scipy.sparse import csr_matrix

    # The texts are ASCII, so each 3-gram is a number. This is faster than scikit-learn's vectorizer.
    chars = np.array(table["v"].to_list(), dtype="S").view(np.uint8).reshape(len(table), -1).astype(np.int32)
    rows, at = np.nonzero(chars[:, 2:])
    codes = (chars[:, :-2] << 14 | chars[:, 1:-1] << 7 | chars[:, 2:])[rows, at]
    columns = np.cumsum(np.bincount(codes) > 0)[codes] - 1
    matrix = csr_matrix((np.ones(len(rows), np.float32), (rows, columns)))
    rarities = 1 + np.log((1 + len(table)) / (1 + matrix.getnnz(axis=0)))
    matrix.data = ((1 + np.log(matrix.data)) * rarities[matrix.indices]).astype(np.float32)
    matrix = csr_matrix(matrix.multiply(1 / np.sqrt(matrix.power(2).sum(axis=1))))
    best = similaripy.dot_product(matrix, matrix.T.tocsr(), k=int(places) + 1, verbose=False).tocoo()
    return best.row[best.data > 0], best.col[best.data > 0]


def minhash(table: pl.DataFrame, least: float) -> Pairs:
    """Jaccard of 5-grams. Rows that agree in a band of their digests are tested exactly; others are lost."""
    from rensa import RMinHash

    bands, band_size = 25, 5
    texts = table["v"].to_list()
    parts = []
    for start in range(0, len(texts), 8 * STRIPE):
        some = texts[start : start + 8 * STRIPE]
        chars = np.frombuffer("".join(some).encode() + b"    ", np.uint8).astype(np.uint64)
        codes = np.lib.stride_tricks.sliding_window_view(chars, 5) @ (256 ** np.arange(5, dtype=np.uint64))
        offsets = np.cumsum([0, *map(len, some)], dtype=np.uint64)
        matrix = RMinHash.digest_matrix_from_flat_token_hashes(codes * MIXER, offsets, bands * band_size, 1)
        parts.append(np.array(matrix.to_rows(), np.uint32))
    digests = np.concatenate(parts)
    keys = digests.reshape(-1, band_size) @ (MIXER ** np.arange(1, band_size + 1, dtype=np.uint64))
    filed = pl.DataFrame({"key": keys, "a": np.arange(len(texts)).repeat(bands)})
    met = filed.join(filed.rename({"a": "b"}), on="key").select("a", "b").filter(pl.col("a") < pl.col("b"))
    a, b = met.unique().to_numpy().T
    likely = (digests[a] == digests[b]).mean(axis=1) >= least - 0.12

    def passes(*rows: int) -> bool:
        x, y = ({texts[row][at : at + 5] for at in range(len(texts[row]) - 4)} for row in rows)
        return len(x & y) >= least * len(x | y)

    passed = np.fromiter(map(passes, a[likely], b[likely]), bool)
    return a[likely][passed], b[likely][passed]


def in_stripes(rows: int, passes: Callable[[int, int], Any]) -> Pairs:
    """The pairs of an upper triangle. `passes(start, end)` has some rows against all from `start`."""
    found = [np.argwhere(passes(start, start + STRIPE)) + start for start in range(0, rows, STRIPE)]
    a, b = np.concatenate(found).T
    return a, b


def rapidfuzz(table: pl.DataFrame, least: float) -> Pairs:
    from rapidfuzz.distance import JaroWinkler
    from rapidfuzz.process import cdist

    texts = table["v"].to_list()
    settings: dict[str, Any] = {"scorer": JaroWinkler.similarity, "score_cutoff": least}
    return in_stripes(len(texts), lambda a, b: cdist(texts[a:b], texts[a:], workers=-1, **settings) > 0)


def unit_vectors(table: pl.DataFrame) -> Any:
    vectors = table["v"].to_numpy()
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def sgemm(table: pl.DataFrame, least: float) -> Pairs:
    vectors = unit_vectors(table)
    return in_stripes(len(vectors), lambda a, b: vectors[a:b] @ vectors[a:].T >= least)


def faiss(table: pl.DataFrame, places: float) -> Pairs:
    import faiss

    vectors, k = unit_vectors(table), int(places) + 1
    _, nearest = faiss.knn(vectors, vectors, k, metric=faiss.METRIC_INNER_PRODUCT)
    return np.arange(len(vectors)).repeat(k), nearest.ravel()


def hnsw(table: pl.DataFrame, places: float) -> Pairs:
    """FAISS's graph index, which is approximate."""
    import faiss

    vectors, k = unit_vectors(table), int(places) + 1
    graph = faiss.index_factory(vectors.shape[1], "HNSW16", faiss.METRIC_INNER_PRODUCT)
    graph.hnsw.efConstruction = 64
    graph.hnsw.efSearch = 32
    graph.add(vectors)
    _, nearest = graph.search(vectors, k)
    return np.arange(len(vectors)).repeat(k), nearest.ravel()


def kd_tree(table: pl.DataFrame, kilometres: float) -> Pairs:
    from scipy.spatial import cKDTree

    north, east = (np.radians(table[name].to_numpy()) for name in ("lat", "lon"))
    places = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    a, b = cKDTree(places).query_pairs(2 * np.sin(kilometres / (2 * 6371)), output_type="ndarray").T
    return a, b


def main(tool: str, setting: str, path: str, out: str) -> None:
    if tool == "duckdb":
        import duckdb

        join = f"from '{path}' t join '{path}' s on t.v = s.v and t.id < s.id"
        duckdb.sql(f"copy (select t.id as left_id, s.id as right_id {join}) to '{out}' (header)")
        return
    table = pl.read_parquet(path) if path.endswith(".parquet") else pl.read_csv(path)
    find = {f.__name__: f for f in (symscan, similaripy, minhash, rapidfuzz, sgemm, faiss, hnsw, kd_tree)}[
        tool
    ]
    a, b = (np.asarray(rows, dtype=np.int64) for rows in find(table, float(setting)))
    pairs = pl.DataFrame({"left_id": np.minimum(a, b), "right_id": np.maximum(a, b)})
    pairs.filter(pl.col("left_id") < pl.col("right_id")).unique().write_csv(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
