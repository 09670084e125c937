"""Times HyperBlocker beside the peer on generated tables, and checks that both find the same pairs.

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
# A process of its own, since a child's peak memory counts its parent's.
SAME_LINES = "import sys; a, b = (sorted(open(p)) for p in sys.argv[1:]); sys.exit(a != b)"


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


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--binary", required=True, help="the hyperblocker command to time")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every table's rows")
    parser.add_argument("--peer", choices=["tuned", "plain"], default="tuned")
    parser.add_argument("--seed", default="1")
    options = parser.parse_args()
    print("| Job | Rows | HyperBlocker | Peer | Ratio | Same pairs |\n|---|---|---|---|---|---|")
    all_same = True
    with tempfile.TemporaryDirectory() as folder:
        table, ours, theirs = (f"{folder}/{name}.csv" for name in ("table", "ours", "theirs"))
        for name, shape, full_size in JOBS:
            rows, rules = int(full_size * options.scale), str(RULES / f"{name}.rules")
            flags = ["--shape", shape, "--rows", str(rows), "--seed", options.seed, "-o", table]
            subprocess.run([options.binary, "generate", *flags], check=True)
            time_a, memory_a = measure([options.binary, "block", table, "--rules", rules, "-qo", ours])
            peer = [sys.executable, str(HERE / "peers.py"), options.peer, rules, theirs, table]
            time_b, memory_b = measure(peer)
            same = (
                subprocess.run([sys.executable, "-c", SAME_LINES, ours, theirs], check=False).returncode == 0
            )
            all_same &= same
            figures = f"{time_a:.2f} s, {memory_a} MiB | {time_b:.1f} s, {memory_b} MiB"
            verdict = f"{time_b / time_a:.0f}x | {'yes' if same else 'NO'}"
            print(f"| {name} | {rows:,} | {figures} | {verdict} |", flush=True)
    return 0 if all_same else 1


if __name__ == "__main__":
    sys.exit(main())
