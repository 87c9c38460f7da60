"""`server.register` against node-opcua's discovery server, which demands a trusted certificate with our URI."""

import shutil
import subprocess
from contextlib import asynccontextmanager

import psutil
import pytest
from asyncua import Client

from tests.harness import eventually, free_port
from tests.interop.node import node_command

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


@asynccontextmanager
async def discovery_server(port, folder, *arguments):
    """Gives what it has printed. It ends as in a power cut, and forgets all registrations."""
    log, command = folder / "discovery.log", node_command("discovery/server.js")
    with log.open("w") as output:
        process = subprocess.Popen([*command, str(port), folder / "pki", *arguments], stdout=output, stderr=output)
    try:
        await eventually(log.read_text, lambda text: "ready\n" in text or process.poll() is not None, seconds=120)
        assert process.poll() is None, log.read_text()
        yield log.read_text
        assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


async def test_it_is_refused_then_trusted_found_again_after_a_restart_and_gone_after_a_stop(lab):
    port = free_port()
    url = f"opc.tcp://127.0.0.1:{port}"

    async def listed():
        found = await Client(url, timeout=30).connect_and_find_servers()
        return [each for each in found if each.ProductUri == "urn:labgate"]

    del lab.mapping["server"]["insecure"]
    lab.mapping["server"] |= {"register": [url], "register_period": 0.5}
    await lab.start()
    await eventually(lambda: f"{url}: it cannot be reached (Connection refused)" in lab.log)

    async with discovery_server(port, lab.folder):
        certificate = lab.state / "server-certificate.pem"
        await eventually(lambda: f"let it trust {certificate}" in lab.log, seconds=30)
        assert not await listed()
    shutil.rmtree(lab.folder / "pki/rejected")
    shutil.copy(certificate, lab.folder / "pki/trusted/certs")

    async with discovery_server(port, lab.folder) as printed:
        (entry,) = await eventually(listed, seconds=30)
        (own,) = await Client(entry.DiscoveryUrls[0], timeout=30).connect_and_find_servers()
        assert (entry.ApplicationUri, entry.ApplicationName.Text) == (own.ApplicationUri, own.ApplicationName.Text)
        assert entry.DiscoveryUrls == [lab.url]
        await eventually(lambda: printed().count('[["DA","HD","HE","AC","DI"]]') > 1)

    async with discovery_server(port, lab.folder, "old") as printed:
        await eventually(listed, seconds=30)
        await eventually(lambda: '[["NA"]]' in printed())
        assert await lab.stop() == 0
        assert not await listed()
