"""The first command of the README, on what is committed. It installs packages, so it is no part of `make test`."""

import os
import subprocess

import pytest

from tests.cli.support import running, stable_weights
from tests.harness import eventually
from tests.harness.shared import ROOT

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


async def test_make_demo_prints_the_endpoint_and_live_weights(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "labgate"], check=True)
    environment = os.environ | {"LABGATE_SERVER__PORT": "0", "TMPDIR": str(tmp_path)}
    with running(tmp_path / "log", "make", "demo", cwd=tmp_path / "labgate", env=environment) as demo:
        assert (await demo.endpoint(seconds=800)).startswith("opc.tcp://127.0.0.1:")
        await eventually(lambda: stable_weights(demo), lambda weights: len(weights) > 1, seconds=30)
