"""The package's GPU back end, with no driver and on the simulator."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SIMULATOR = Path(__file__).parents[2] / "target/simulator/lib"
JOB = """
import hyperblocker, pyarrow
table = pyarrow.table({"id": [1, 2, 3], "name": ["smith", "smyth", "jones"]})
def pairs(backend):
    return hyperblocker.block(table, rules="r: levenshtein(t.name, s.name) <= 1", backend=backend).to_pylist()
assert pairs("auto") == [{"left_id": "1", "right_id": "2"}]
"""


def run(code, **settings):
    environment = os.environ | settings
    done = subprocess.run([sys.executable, "-c", JOB + code], env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


@pytest.mark.skipif(Path("/proc/driver/nvidia").exists(), reason="this machine has a driver")
def test_without_a_driver_it_says_what_is_missing():
    assert "InputError: no NVIDIA driver was found" in run("pairs('cuda')", LD_LIBRARY_PATH="")
    assert run("print(hyperblocker.gpu_check()['passed'])", LD_LIBRARY_PATH="") == "False\n"


@pytest.mark.skipif(not SIMULATOR.exists(), reason="scripts/with-simulator builds the simulator")
def test_devices_give_the_pairs_and_their_warnings_arrive():
    code = "print(pairs('cuda') == pairs('cpu'), hyperblocker.gpu_check(rows=200)['passed'])"
    said = run(code, LD_LIBRARY_PATH=str(SIMULATOR), SIMULATED_GPUS="2", SIMULATED_GPU_BUSY="1,0")
    assert said.startswith("True True\n") and "Note: GPU 0 failed" in said, said


# A job that is long enough for `auto` to start the devices.
LONG_JOB = """
import ctypes, os, random, warnings
draw = random.Random(0)
texts = ["".join(draw.choices("abcdefgh ", k=400)) for _ in range(900)]
long = pyarrow.table({"id": range(901), "a": [*texts, texts[0]]})
def run_long():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rule = "r: kl_divergence(qgrams(t.a, 3), qgrams(s.a, 3)) <= 0.001"
        pairs = hyperblocker.block(long, rules=rule, threads=1)
        print(len(pairs), *(each.message for each in caught), flush=True)
def forked():
    if os.fork() == 0:
        run_long()
        os._exit(0)
    os.wait()
driver = ctypes.CDLL("libcuda.so.1")
"""


@pytest.mark.skipif(not SIMULATOR.exists(), reason="scripts/with-simulator builds the simulator")
@pytest.mark.parametrize("start", ["pairs('cuda')", "driver.cuInit(0)"])
def test_a_forked_child_finishes_on_the_cpu_and_says_why(start):
    said = run(f"{LONG_JOB}{start}\nforked()", LD_LIBRARY_PATH=str(SIMULATOR), PYTHONWARNINGS="ignore")
    assert said.startswith("1 ") and "was forked" in said and "the CPU does the work" in said, said


@pytest.mark.skipif(not SIMULATOR.exists(), reason="scripts/with-simulator builds the simulator")
def test_another_library_keeps_its_share_of_the_primary_context():
    code = """
context, address = ctypes.c_void_p(), ctypes.c_uint64()
driver.cuInit(0), driver.cuDevicePrimaryCtxRetain(ctypes.byref(context), 0), driver.cuCtxSetCurrent(context)
print(driver.cuMemAlloc_v2(ctypes.byref(address), 64), len(pairs("cuda")), driver.cuMemFree_v2(address))
"""
    assert run(LONG_JOB + code, LD_LIBRARY_PATH=str(SIMULATOR)) == "0 1 0\n"
