"""Calls that were written against a release still print what they printed then."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

RELEASED = Path(__file__).parents[2] / "tests/released"


@pytest.mark.parametrize("release", [RELEASED, RELEASED / "second"])
def test_released_calls_print_what_they_did(release):
    printed = subprocess.check_output([sys.executable, "-X", "utf8", release / "calls.py"], encoding="utf-8")
    # The explanation of a pair has gained keys, after all those that it had.
    printed = re.sub(r", 'same_cluster': .*}", "}", printed)
    assert printed == (release / "calls.txt").read_text(encoding="utf-8")
