"""Calls that were written against the first release still print what they printed then."""

import subprocess
import sys
from pathlib import Path

RELEASED = Path(__file__).parents[2] / "tests/released"


def test_released_calls_print_what_they_did():
    printed = subprocess.check_output([sys.executable, "-X", "utf8", RELEASED / "calls.py"], encoding="utf-8")
    assert printed == (RELEASED / "calls.txt").read_text(encoding="utf-8")
