"""Runs `dedupe` on two Spark executor processes on loopback, and on one machine, and compares them.

It prints each one's seconds and clusters, its F1 if the matches are known, and the most memory that any
Python worker had. That is read from /proc, so it needs Linux.
"""

import argparse
import json
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import hyperblocker
import hyperblocker.spark
import pyarrow as pa
import pyarrow.csv
from cluster import collected, local_cluster


class WorkerMemory(threading.Thread):
    """Watches the peak that Linux keeps for each of Spark's Python workers."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.mebibytes = 0
        self.start()

    def run(self) -> None:
        while True:
            for process in Path("/proc").glob("[0-9]*"):
                with suppress(OSError, IndexError):
                    if b"pyspark.daemon" in (process / "cmdline").read_bytes():
                        peak = (process / "status").read_text().split("VmHWM:")[1].split()[0]
                        self.mebibytes = max(self.mebibytes, int(peak) >> 10)
            time.sleep(0.5)


def figures(clusters: pa.Table, matches: Path | None, start: float) -> dict[str, Any]:
    seconds = round(time.perf_counter() - start, 1)
    cluster_of = dict(zip(clusters["id"].to_pylist(), clusters["cluster_id"].to_pylist(), strict=True))
    sizes = Counter(cluster_of.values())
    result: dict[str, Any] = {"seconds": seconds, "clusters": len(sizes)}
    if matches:
        known = pyarrow.csv.read_csv(matches).to_pylist()
        found = sum(cluster_of[str(pair["left_id"])] == cluster_of[str(pair["right_id"])] for pair in known)
        result["f1"] = round(2 * found / (len(known) + sum(n * (n - 1) // 2 for n in sizes.values())), 4)
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="a CSV file with a column `id`")
    parser.add_argument("--matches", type=Path, help="a CSV file of every matching `left_id` and `right_id`")
    parser.add_argument("--sample-rows", type=int, nargs="+", default=[200_000], help="one run for each")
    parser.add_argument("--worker-memory", default="1g")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hyperblocker.Note)
    start = time.perf_counter()
    print(
        json.dumps(figures(hyperblocker.dedupe(options.table, clusters=True).table, options.matches, start))
    )
    memory = WorkerMemory()
    with local_cluster(4096) as spark:
        for rows in options.sample_rows:
            start = time.perf_counter()
            table = spark.read.csv(options.table, header=True, escape='"', multiLine=True).cache()
            sizing = {"sample_rows": rows, "worker_memory": options.worker_memory}
            found = collected(hyperblocker.spark.dedupe(table, clusters=True, **sizing).table)
            more = {"spark": spark.version, "sample_rows": rows, "worker_mib": memory.mebibytes}
            print(json.dumps(figures(found, options.matches, start) | more), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
