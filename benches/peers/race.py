"""Times HyperBlocker beside other tools on generated tables, and checks that they find the same pairs.

Times are of whole processes, CSV in to CSV out, on all cores: the best of up to three runs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
RULES = HERE.parent.parent / "rules"
# The rule file, the table's shape and its rows.
JOBS = [
    ("voters-equal", "voters", 2_000_000),
    ("voters", "voters", 2_000_000),
    ("voters-typos", "voters", 200_000),
    ("songs", "songs", 100_000),
]
GRAMS, VECTORS = "qgrams(t.v, 3), qgrams(s.v, 3)", "vector(t.v), vector(s.v)"
LONG_GRAMS = "qgrams(t.v, 5), qgrams(s.v, 5)"
PLACES = "point(t.lat, t.lon), point(s.lat, s.lon)"
# The predicate, the specialist with its setting, and the table's kind and rows.
DUELS = {
    "nearest-names": (f"rank({GRAMS}) <= 10", "similaripy 10", "names.csv", 200_000),
    "nearest-offers": (f"rank({GRAMS}) <= 10", "similaripy 10", "descriptions.csv", 5_000),
    "vectors": (f"cosine({VECTORS}) >= 0.8", "sgemm 0.8", "embeddings-384.parquet", 30_000),
    "nearest-vectors": (f"rank({VECTORS}) <= 10", "faiss 10", "embeddings-384.parquet", 30_000),
    "one-typo": ("levenshtein(t.v, s.v) <= 1", "symscan 1", "words.csv", 2_000_000),
    "two-typos": ("levenshtein(t.v, s.v) <= 2", "symscan 2", "words.csv", 500_000),
    "jaro-titles": ("jaro_winkler(t.v, s.v) >= 0.8", "rapidfuzz 0.8", "titles.csv", 6_000),
    "parquet-keys": ("t.v = s.v", "duckdb 0", "keys.parquet", 4_000_000),
    "nearby": (f"distance_km({PLACES}) <= 5", "kd_tree 5", "places.csv", 1_000_000),
    "long-grams": (f"jaccard({LONG_GRAMS}) >= 0.7", "minhash 0.7", "descriptions.csv", 100_000),
    "long-edits": ("edit_similarity(t.v, s.v) >= 0.9", "minhash 0.7", "descriptions.csv", 100_000),
    "swaps": ("damerau_levenshtein(t.v, s.v) <= 2", "symscan 2", "words.csv", 500_000),
    "closest-names": ("best(levenshtein(t.v, s.v)) <= 1", "symscan 2", "words.csv", 500_000),
    "many-vectors": (f"rank({VECTORS}) <= 10", "hnsw 10", "embeddings-384.parquet", 400_000),
}
# Here the peer is only a yardstick, which does the nearest job that it can. So its pairs are not compared.
YARDSTICKS = {"long-edits", "swaps", "closest-names"}
# These tools round their scores and cut ties short, so up to this share of the pairs may differ.
ROUNDING = {"similaripy": 0.01, "sgemm": 0.01, "faiss": 0.01, "rapidfuzz": 0.01, "kd_tree": 0.001}
# These are approximate, and lose pairs.
LOSSES = {"minhash": 0.05, "hnsw": 1.0}
# A process of its own, since a child's peak memory counts its parent's.
DIFFERING = (
    "import sys; a, b = (list(open(p)) for p in sys.argv[1:]);"
    "print((len(set(a) ^ set(b)) + len(a) - len(set(a))) / len(a))"
)


def measure(command: list[str]) -> tuple[float, int]:
    """The best wall time in seconds, and the peak memory in MiB."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        times.append(time.perf_counter() - start)
        if status:
            sys.exit(f"failed: {' '.join(command)}")
    return min(times), usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)


def compare(name: str, rows: int, ours: list[str], theirs: list[str], outputs: list[str]) -> float:
    """Prints a row of the table, and returns the share of the pairs that differ, if there are `outputs`."""
    (time_a, memory_a), (time_b, memory_b) = measure(ours), measure(theirs)
    differing = float(subprocess.check_output([sys.executable, "-c", DIFFERING, *outputs])) if outputs else 0
    shown = f"{differing:.3%}" if differing else "none" if outputs else "another job"
    figures = f"{time_a:.2f} s, {memory_a} MiB | {time_b:.1f} s, {memory_b} MiB | {time_b / time_a:.1f}x"
    print(f"| {name} | {rows:,} | {figures} | {shown} |", flush=True)
    return differing


def main() -> int:
    names = [name for name, _, _ in JOBS] + list(DUELS)
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--binary", required=True, help="the hyperblocker command to time")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the jobs to run")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every table's rows")
    parser.add_argument("--peer", choices=["tuned", "plain"], default="tuned", help="for the whole jobs")
    parser.add_argument("--seed", default="1")
    options = parser.parse_args()
    print("| Job | Rows | HyperBlocker | Peer | Ratio | Pairs that differ |\n|---|---|---|---|---|---|")
    all_same = True
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"{folder}/{name}.csv" for name in ("ours", "theirs")]

        def block(table: str, rules: Path) -> list[str]:
            return [options.binary, "block", table, "--rules", str(rules), "-qo", outputs[0]]

        for name, shape, full_size in (job for job in JOBS if job[0] in options.only):
            rows, rules, table = int(full_size * options.scale), RULES / f"{name}.rules", f"{folder}/t.csv"
            flags = ["--shape", shape, "--rows", str(rows), "--seed", options.seed, "-o", table]
            subprocess.run([options.binary, "generate", *flags], check=True)
            peer = [sys.executable, str(HERE / "peers.py"), options.peer, str(rules), outputs[1], table]
            all_same &= compare(name, rows, block(table, rules), peer, outputs) == 0
        for name in (name for name in DUELS if name in options.only):
            predicate, specialist, file, full_size = DUELS[name]
            rows, rules, table = int(full_size * options.scale), Path(folder, "r.rules"), f"{folder}/{file}"
            rules.write_text(f"duel: {predicate}\n")
            making = [str(HERE / "duel_tables.py"), Path(file).stem, str(rows), options.seed, table]
            subprocess.run([sys.executable, *making], check=True)
            tool, setting = specialist.split()
            peer = [sys.executable, str(HERE / "specialists.py"), tool, setting, table, outputs[1]]
            compared = [] if name in YARDSTICKS else outputs
            differing = compare(f"{name} ({tool})", rows, block(table, rules), peer, compared)
            all_same &= differing <= (ROUNDING | LOSSES).get(tool, 0)
    return 0 if all_same else 1


if __name__ == "__main__":
    sys.exit(main())
