"""Runs a job on two Spark executor processes on loopback, and reports its shuffle and its tasks' balance.

The pairs are checked against the same job on one machine.
"""

import argparse
import json
import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hyperblocker
import hyperblocker.spark
import pyarrow as pa
import pyarrow.csv
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession


def local_cluster(memory_mib: int, events: Path | None = None) -> SparkSession:
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings: dict[str, Any] = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": f"{memory_mib}m",
        "spark.executor.memory": f"{memory_mib}m",
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    if events:
        settings |= {"spark.eventLog.enabled": True, "spark.eventLog.dir": str(events)}
        settings |= {"spark.eventLog.compress": False, "spark.eventLog.rolling.enabled": False}
    return SparkSession.builder.master(f"local-cluster[2,1,{memory_mib}]").config(map=settings).getOrCreate()


@contextmanager
def local_connect() -> Iterator[SparkSession]:
    """A session through Spark Connect, to a server in this process's own JVM. It needs Spark 4."""
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    settings: dict[str, Any] = {
        "spark.sql.shuffle.partitions": 2,
        "spark.connect.grpc.binding.address": "127.0.0.1",
    }
    settings |= {"spark.ui.enabled": False, "spark.ui.showConsoleProgress": False}
    session = SparkSession.builder.remote("local[2,2]").config(map=settings).getOrCreate()
    try:
        yield session
    finally:
        session.stop()


def collected(frame: DataFrame) -> pa.Table:
    """Spark 3.5 has no `toArrow`."""
    if hasattr(frame, "toArrow"):
        return frame.toArrow()
    rows = frame.collect()
    return pa.table({name: [row[name] for row in rows] for name in frame.columns})


def failing_once(pairs: DataFrame, mark: Path) -> DataFrame:
    """The same pairs, from a stage whose first task fails after giving some. It leaves the file `mark`."""

    def pass_on(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        context = TaskContext.get()
        for batch in batches:
            yield batch
            if context and (context.partitionId(), context.attemptNumber()) == (0, 0):
                mark.touch()
                raise RuntimeError("this task fails once, on purpose")

    return pairs.mapInArrow(pass_on, pairs.schema)


def figures(log: Path, since: float, rows: int) -> dict[str, float]:
    """What all the tasks took and shuffled, and the balance of those that found the pairs."""
    events = [event for event in map(json.loads, log.open()) if event["Event"] == "SparkListenerTaskEnd"]
    events = [event for event in events if event["Task Info"]["Launch Time"] >= 1000 * since]
    tasks = [event for event in events if not event["Task Info"]["Failed"]]
    last = [task for task in tasks if task["Stage ID"] == events[-1]["Stage ID"]]
    reads = [task["Task Metrics"]["Shuffle Read Metrics"] for task in last]
    sizes = [read["Remote Bytes Read"] + read["Local Bytes Read"] for read in reads]
    seconds, all_seconds = (
        [task["Task Metrics"]["Executor Run Time"] / 1000 for task in some] for some in (last, tasks)
    )
    shuffled = sum(task["Task Metrics"]["Shuffle Write Metrics"]["Shuffle Bytes Written"] for task in tasks)
    return {
        "executors": len({task["Task Info"]["Executor ID"] for task in tasks}),
        "failed_attempts": len(events) - len(tasks),
        "shuffled_bytes_per_row": round(shuffled / rows),
        "task_seconds": round(sum(all_seconds), 1),
        "last_tasks": len(last),
        "last_bytes_per_row": round(sum(sizes) / rows),
        "most_bytes_over_mean": round(max(sizes) * len(sizes) / sum(sizes), 2),
        "most_seconds_over_mean": round(max(seconds) * len(seconds) / sum(seconds), 2),
    }


def main() -> int:
    # The package logs each shuffle's tasks and copies.
    logging.basicConfig(format="%(message)s")
    logging.getLogger("hyperblocker.spark").setLevel(logging.INFO)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", help="one or two CSV files, each with a column `id`")
    parser.add_argument("--rules", type=Path, required=True)
    parser.add_argument("--partitions", type=int, help="the number of tasks")
    parser.add_argument("--tile-rows", type=int, default=20_000)
    parser.add_argument("--fail-once", action="store_true", help="make one task fail, so that it is retried")
    parser.add_argument("--again", action="store_true", help="measure a second run, once Spark has warmed up")
    parser.add_argument("--output", help="write the pairs to this CSV file")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "events").mkdir()
        with local_cluster(4096, folder / "events") as spark:
            seconds = []
            for _ in range(1 + options.again):
                start, began = time.perf_counter(), time.time()
                frames = [
                    spark.read.csv(path, header=True, escape='"', multiLine=True) for path in options.tables
                ]
                sizing = {"partitions": options.partitions, "tile_rows": options.tile_rows}
                pairs = hyperblocker.spark.block(*frames, rules=options.rules, **sizing)
                found = collected(failing_once(pairs, folder / "failed") if options.fail_once else pairs)
                seconds.append(round(time.perf_counter() - start, 1))
        reading = pyarrow.csv.ParseOptions(newlines_in_values=True)
        rows = sum(len(pyarrow.csv.read_csv(path, parse_options=reading)) for path in options.tables)
        measured = figures(next((folder / "events").glob("app-*")), began, rows)
    order = [(column, "ascending") for column in found.column_names]
    expected = hyperblocker.block(*options.tables, rules=options.rules).cast(found.schema)
    is_same = found.sort_by(order).equals(expected.sort_by(order))
    print(json.dumps({"pairs": len(found), "same_pairs": is_same, "seconds": seconds, **measured}))
    if options.output:
        pyarrow.csv.write_csv(found, options.output)
    return 0 if is_same else 1


if __name__ == "__main__":
    sys.exit(main())
