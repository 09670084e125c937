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
