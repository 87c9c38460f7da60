"""What the tests of installing have in common."""

import shutil
import subprocess
import sys

from tests.harness.shared import ROOT


def run(*command, **options):
    """Returns all that it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def build_wheel(folder):
    """From a copy, since a build leaves files behind, and old ones could stand in for missing package data."""
    leftovers = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, source)
    shutil.rmtree(source)
    return next(folder.glob("labgate-*.whl"))
