"""The cores and the memory that a session's settings give a job."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ..errors import InputError

MIB = 1 << 20
# What a worker needs before it has any rows: Python, PyArrow, pandas and this package.
IDLE_WORKER = 192 * MIB
LEAST_TASK = 32 * MIB
# Where nothing limits a worker or nothing tells, it is taken to have what Databricks serverless allows.
USUAL_WORKER = 1024 * MIB

# A number of bytes, or Spark's form of one, such as "512m".
Size = int | str
Setting = Callable[[str], str | None]


@dataclass(frozen=True)
class Limits:
    cores: int
    """Those that the cluster may grow to."""
    worker_bytes: int
    driver_bytes: int
    """What may be collected at once, as a sample."""
    result_bytes: int
    """What Spark lets the driver collect at all."""

    @classmethod
    def of(cls, session: SparkSession, worker: Size | None, collected: Size | None) -> "Limits":
        def setting(name: str) -> str | None:
            # Spark Connect may keep a setting from its clients.
            with suppress(PySparkException):
                return session.conf.get(name, None)
            return None

        try:
            alive = session.sparkContext.defaultParallelism
        except (AttributeError, NotImplementedError, PySparkException):
            alive = None
        return cls.of_settings(setting, alive, worker, collected)

    @classmethod
    def of_settings(
        cls,
        setting: Setting,
        alive_cores: int | None,
        worker: Size | None = None,
        collected: Size | None = None,
    ) -> "Limits":
        result = in_bytes(setting("spark.driver.maxResultSize") or "1g") or 1 << 62
        return cls(
            _cores(setting, alive_cores),
            _worker_bytes(setting) if worker is None else in_bytes(worker),
            min(result // 4, 256 * MIB) if collected is None else in_bytes(collected),
            result,
        )

    @property
    def task_bytes(self) -> int:
        return max(self.worker_bytes - IDLE_WORKER, LEAST_TASK)

    def notes(self) -> list[str]:
        note = (
            f"each Python worker has about {self.worker_bytes // MIB} MiB, which may be too few; raise "
            "spark.executor.memoryOverhead, or if it has more, say so with worker_memory="
        )
        return [note] * (self.worker_bytes < IDLE_WORKER + LEAST_TASK)


def in_bytes(size: Size, unit: int = 1) -> int:
    """`unit` is that of a plain number."""
    parts = re.fullmatch(r"(\d+)(?:([kmgt])i?)?(b?)", str(size).strip().lower())
    if not parts:
        raise InputError(f"{size!r} is no size; give a number of bytes, or text such as '512m' or '2g'")
    return int(parts[1]) * (1024 ** (1 + "kmgt".index(parts[2])) if parts[2] else 1 if parts[3] else unit)


def _count(setting: Setting, name: str, default: int) -> int:
    text = setting(name) or ""
    return int(text) if text.isdecimal() else default


def _cores(setting: Setting, alive: int | None) -> int:
    """The cores that are alive would give an idle cluster too few tasks ever to grow."""
    each = _count(setting, "spark.executor.cores", 1)
    # Where nothing tells, the number of shuffle partitions stands in, at two to a core.
    usual = max(_count(setting, "spark.sql.shuffle.partitions", 200) // 2, 1)
    if (setting("spark.dynamicAllocation.enabled") or "").lower() == "true":
        most = _count(setting, "spark.dynamicAllocation.maxExecutors", 1 << 31)
        return max(alive or 1, min(most * each, max(usual, 1000) if most < 10_000 else usual))
    if setting("spark.databricks.clusterUsageTags.clusterMaxWorkers"):
        return max(alive or 1, usual)
    return max(alive, _count(setting, "spark.executor.instances", 0) * each) if alive else usual


def _worker_bytes(setting: Setting) -> int:
    """An executor's workers share the memory that is set aside for Python, or else its overhead."""

    def mebibytes(name: str) -> int | None:
        text = setting(name)
        return in_bytes(text, MIB) if text else None

    master, heap = setting("spark.master") or "local", mebibytes("spark.executor.memory")
    shared = mebibytes("spark.executor.pyspark.memory") or mebibytes("spark.executor.memoryOverhead")
    if shared is None:
        if re.fullmatch(r"local(\[.*\])?", master):
            return USUAL_WORKER
        factor = setting("spark.executor.memoryOverheadFactor") or setting(
            "spark.kubernetes.memoryOverheadFactor"
        )
        least = mebibytes("spark.executor.minMemoryOverhead") or 384 * MIB
        shared = max(int((heap or 1024 * MIB) * float(factor or 0.1)), least)
    tasks = _count(setting, "spark.executor.cores", 1) // max(_count(setting, "spark.task.cpus", 1), 1)
    return shared // max(tasks, 1)
