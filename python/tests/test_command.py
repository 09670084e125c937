"""The command that the package carries, beside the crate's own."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OURS = Path(sysconfig.get_path("scripts"), "hyperblocker")
CRATES = Path(os.environ.get("HYPERBLOCKER_COMMAND", ROOT / "target/debug/hyperblocker"))


def outcome(*command, given=b""):
    done = subprocess.run(command, cwd=ROOT, input=given, capture_output=True)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.skipif(not CRATES.exists(), reason="cargo test builds the crate's command")
@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["dedupe", "rules/customers.csv", "-q"], 0),
        (["block", "-", "-e", "t.a = s.a", "--format", "parquet", "-q"], 0),
        (["--help"], 0),
        (["dedupe"], 2),
        (["dedupe", "rules/customers.csv", "--fill", "--clusters"], 2),
        (["dedupe", os.fsdecode(b"no such \xff file")], 2),
        (["dedupe", "rules/customers.csv", "-q", "-o", "/dev/full"], 1),
    ],
)
def test_output_and_status_are_the_crates(arguments, status):
    expected = outcome(CRATES, *arguments, given=b"id,a\n1,x\n2,x\n")
    assert outcome(OURS, *arguments, given=b"id,a\n1,x\n2,x\n") == expected and expected[0] == status


def test_it_runs_as_a_module_and_otherwise_imports_no_arrow():
    assert outcome(sys.executable, "-m", "hyperblocker", "--version") == outcome(OURS, "--version")
    assert b"pyarrow" not in outcome(sys.executable, "-X", "importtime", OURS, "--version")[2]


def test_an_interrupt_leaves_no_file(tmp_path):
    command = [OURS, "block", "-", "-e", "t.a = s.a", "-o", tmp_path / "out.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        while not any(tmp_path.iterdir()) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130 and not any(tmp_path.iterdir())
