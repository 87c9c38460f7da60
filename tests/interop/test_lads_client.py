"""The LADS working group's client gives up on a whole server if one node is not as it expects."""

import json
from pathlib import Path

import anyio
import pytest

from tests.harness.shared import ROOT

pytestmark = [pytest.mark.interop, pytest.mark.timeout(300)]


async def test_it_registers_a_weight_and_downloads_the_files(lab):
    lab.add("absent", "sartorius-sbi", plugged=False)
    lab.add("balance").load("12.3450", 0)
    balance = await lab.serve("balance")
    earlier = await balance.start("Register Weight")
    await balance.result(earlier)

    script = [ROOT / ".venv-clients/bin/python", Path(__file__).with_name("lads_client.py"), lab.url, "balance"]
    done = await anyio.run_process(script, check=False)
    assert done.returncode == 0, done.stderr.decode()
    seen = json.loads(done.stdout.splitlines()[-1])

    assert sorted(seen["devices"]) == ["absent", "balance"]
    assert "CurrentWeight" in seen["functions"] and "Register Weight" in seen["templates"]
    assert seen["earlier"] == [earlier]
    assert (seen["variables"]["Outcome"], seen["variables"]["Sample Weight"]) == ("completed", 12.345)
    for name in (f"{seen['result']}.json", f"{seen['result']}.csv"):
        assert "12.3450" in seen["files"][name] and "S-1" in seen["files"][name]
        assert seen["files"][name].encode() == await balance.results.download(f"{seen['result']}/FileSet/{name}")
