import subprocess
import sys

from tests.fuzz.__main__ import fuzz
from tests.harness.shared import ROOT


def test_only_a_parsers_own_errors_come_out():
    done = subprocess.run([sys.executable, "-m", "tests.fuzz", "150", "1"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("150 cases") == 13


def test_a_foreign_error_is_found():
    assert fuzz("careless", lambda data: 1 / int(data), ValueError, [b"1"], 500, 1) == 1
