"""The simulated analyser of labmcp-astm-lis is an outside check of the receiver. It damages one frame on purpose."""

import anyio
import pytest

from tests.harness import eventually, free_port
from tests.harness.shared import ROOT
from tests.measuring.test_analyser import stored

pytestmark = pytest.mark.interop

SENDER = """
import socket, sys
from labmcp_astm_lis.simulator import ASTMAnalyzerSimulator

analyser = ASTMAnalyzerSimulator(gap_s=0.1)
with socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=20) as host:
    analyser.attach(host.sendall)
    while not analyser.done and (data := host.recv(16)):
        host.sendall(analyser.handle_bytes(data))
print(analyser.messages_sent, analyser.naks_received)
"""


async def test_an_outside_sender_delivers_its_orders(lab):
    port = free_port()
    lab.mapping["instruments"]["it"] = {"driver": "astm-e1381", "link": f"listen://127.0.0.1:{port}?peer=127.0.0.1"}
    await lab.start()
    device = (await lab.connect()).device("it")
    await eventually(lambda: device.lads.value("Diagnostics/HealthReason"), lambda text: "waiting for" in text)
    done = await anyio.run_process([ROOT / ".venv-clients/bin/python", "-c", SENDER, str(port)], check=False)
    assert done.stdout == b"2 1\n", done.stderr
    assert stored(lab) == [("S26-000123", "completed"), ("S26-000124", "completed")]
    values, texts = {}, b""
    for each in await device.results.members():
        variables = device.results.at(f"{each}/VariableSet")
        values |= {name: await variables.value(name) for name in {"WBC", "K"} & {*await variables.members()}}
        texts += await device.results.download(f"{each}/FileSet/record.txt")
    assert values == {"WBC": 11.8, "K": 5.8}
    assert texts.count(b"\rR|") == 34 and not any(each in texts for each in (b"PAT-", b"Jane", b"Springfield"))
