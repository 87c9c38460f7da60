"""The client of the package astm-2025 is an outside check of the receiver."""

import anyio
import pytest

from tests.drivers.astm import leaked
from tests.harness import eventually, free_port
from tests.harness.shared import ROOT
from tests.measuring.test_analyser import stored

pytestmark = pytest.mark.interop

CLIENT = """
import sys
from astm.client import Client

def records():
    assert (yield ["H", [[None], [None, "&"]], None, None, ["Outside", "1.0"]])
    assert (yield ["P", "1", "ZZQ77", None, None, ["Zyxwq", "Rqzzy"]])
    for number in "12":
        assert (yield ["O", number, "S-" + number, None, [None, None, None, "GLU"]])
        assert (yield ["R", "1", [None, None, None, "GLU"], number + ".25", "mmol/L", None, "N", None, "F"])
    yield ["L", "1", "N"]

Client(records, "127.0.0.1", int(sys.argv[1]), bulk_mode=sys.argv[2] == "True").run()
"""


@pytest.mark.parametrize("in_one_frame", [False, True])
async def test_an_outside_sender_delivers_its_orders(lab, in_one_frame):
    port = free_port()
    lab.mapping["instruments"]["it"] = {"driver": "astm-e1381", "link": f"listen://127.0.0.1:{port}?peer=127.0.0.1"}
    await lab.start()
    device = (await lab.connect()).device("it")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda text: "waiting for" in text)
    command = [ROOT / ".venv-clients/bin/python", "-c", CLIENT, str(port), str(in_one_frame)]
    done = await anyio.run_process(command, check=False)
    assert done.returncode == 0, done.stderr
    listed = await eventually(device.results.members, lambda listed: len(listed) == 2)
    assert stored(lab) == [("S-1", "completed"), ("S-2", "completed")]
    assert {await device.results.value(f"{each}/VariableSet/GLU") for each in listed} == {1.25, 2.25}
    assert not leaked(await device.results.download(f"{listed[0]}/FileSet/record.txt"))
