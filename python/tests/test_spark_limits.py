"""What real clusters do to a job: little memory, other time zones, any bytes, and idle executors."""

import datetime
import random
import types

import hyperblocker
import hyperblocker.spark
import pyarrow as pa
import pytest
from cluster import collected
from conftest import listed
from hyperblocker.spark import _arrow, _excerpt, _executor, _limits, _remote
from hyperblocker.spark._limits import MIB, Limits
from pyspark.sql import functions

pytestmark = pytest.mark.filterwarnings("ignore::hyperblocker.Note")


def limits(alive=2, **settings):
    named = {f"spark.{name.replace('_', '.')}": value for name, value in settings.items()}
    return Limits.of_settings({"spark.master": "yarn", **named}.get, alive)


def test_workers_share_their_executors_overhead():
    assert limits(executor_memory="40g", executor_cores="8").worker_bytes == 512 * MIB
    assert limits(executor_memory="1g").worker_bytes == 384 * MIB
    assert (
        limits(executor_memoryOverhead="4096", executor_cores="4", task_cpus="2").worker_bytes == 2048 * MIB
    )
    assert limits(executor_memoryOverhead="8g", executor_pyspark_memory="600m").worker_bytes == 600 * MIB
    [note] = limits(executor_memory="4g", executor_cores="8").notes()
    assert "about 51 MiB" in note and "spark.executor.memoryOverhead" in note
    with pytest.raises(hyperblocker.InputError, match="no size"):
        _limits.in_bytes("plenty")


def test_an_idle_cluster_gets_tasks_for_the_size_that_it_may_grow_to():
    growing = {"dynamicAllocation_enabled": "true", "executor_cores": "4"}
    assert limits().cores == 2
    assert limits(**growing, dynamicAllocation_maxExecutors="50").cores == 200
    assert limits(**growing).cores == 100


@pytest.mark.parametrize(("addresses", "used"), [(None, []), (["2", "3"], [2, 3]), (["MIG-1f"], [])])
def test_a_task_uses_only_the_devices_that_it_was_assigned(monkeypatch, addresses, used):
    resources = {} if addresses is None else {"gpu": types.SimpleNamespace(addresses=addresses)}
    monkeypatch.setattr(
        _executor.TaskContext, "get", lambda: types.SimpleNamespace(resources=lambda: resources)
    )
    assert _executor.devices() == used


def people(count):
    """Rows in twos, of which the second has a typing error."""
    draw = random.Random(0)

    def word():
        return "".join(draw.choices("abcdefghijklmnopqrstuvw", k=draw.randrange(6, 10)))

    rows = []
    for _ in range(count // 2):
        row = {"given": word(), "surname": word(), "street": f"{word()} {word()}"}
        spoilt = draw.choice(list(row))
        rows += [row, row | {spoilt: row[spoilt][1:]}]
    return pa.Table.from_pylist([{"id": id, **row} for id, row in enumerate(rows)])


def test_small_limits_bound_what_the_driver_collects_and_make_more_tasks(frame, monkeypatch, caplog):
    table, sizes = people(4000), []

    def measured(*arguments):
        result = _arrow.collected(*arguments)
        sizes.append(result.nbytes)
        return result

    for module in (_remote, _excerpt):
        monkeypatch.setattr(module, "collected", measured)
    monkeypatch.setattr(_limits, "LEAST_TASK", 0)
    caplog.set_level("INFO", "hyperblocker.spark")
    small = {"collect_bytes": "160k", "worker_memory": _limits.IDLE_WORKER + (1 << 20)}
    answer = hyperblocker.spark.dedupe(frame(table), clusters=True, typed_ids=True, **small)
    assert max(sizes) <= 160 << 10 < table.nbytes
    assert (
        max(int(message.split(" to ")[1].split()[0]) for message in caplog.messages if " tasks" in message)
        > 4
    )
    clusters = collected(answer.table).sort_by("id")["cluster_id"].to_pylist()
    assert clusters[::2] == clusters[1::2] and len(set(clusters)) == 2000


def test_a_component_that_is_too_large_for_a_task_is_refused_by_name(frame, monkeypatch):
    monkeypatch.setattr(_limits, "LEAST_TASK", 0)
    table = pa.table(
        {"id": [f"r{row:03}" for row in range(200)], "name": ["unknown"] * 200, "shop": range(200)}
    )
    small = {"worker_memory": _limits.IDLE_WORKER + (4 << 20), "clusters": True, "distinct": "shop"}
    with pytest.raises(hyperblocker.InputError, match="join the row `r000` to so many others"):
        hyperblocker.spark.block(frame(table), rules="r: t.name = s.name", **small)


@pytest.mark.every_spark
def test_timestamps_are_read_as_on_one_machine_whatever_the_sessions_zone(spark, frame):
    start = datetime.datetime(2020, 3, 1, tzinfo=datetime.timezone.utc)
    times = pa.array(
        [start + datetime.timedelta(hours=5 * row) for row in range(12)], pa.timestamp("us", "UTC")
    )
    table, rules = pa.table({"id": times, "seen": times}), "r: date(t.seen) = date(s.seen)"
    usual = spark.conf.get("spark.sql.session.timeZone")
    try:
        for zone in ["GMT+8", "PST"]:
            spark.conf.set("spark.sql.session.timeZone", zone)
            pairs = collected(hyperblocker.spark.block(frame(table), rules=rules))
            assert listed(pairs) == listed(hyperblocker.block(table, rules=rules))
    finally:
        spark.conf.set("spark.sql.session.timeZone", usual)


@pytest.mark.every_spark
def test_invalid_utf8_is_refused_as_on_one_machine(frame):
    table = pa.table({"id": [1, 2], "name": [b"ann", b"an\xff"]})
    with pytest.raises(hyperblocker.InputError, match=r"`name`.*UTF-8|UTF-8.*`name`"):
        hyperblocker.block(
            table.set_column(1, "name", table["name"].chunk(0).view(pa.string())), rules=["t.name = s.name"]
        )
    spoilt = frame(table).withColumn("name", functions.col("name").cast("string"))
    with pytest.raises(hyperblocker.InputError, match=r"`name`.*UTF-8|UTF-8.*`name`"):
        hyperblocker.spark.block(spoilt, rules=["t.name = s.name"]).collect()
