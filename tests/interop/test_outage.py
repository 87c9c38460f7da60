"""node-opcua, encrypted, behind a network that fails for over a minute."""

import asyncio
import json
import re
from collections import defaultdict
from contextlib import closing, suppress

import pytest

from tests.harness import eventually
from tests.interop.node import node_command
from tests.runtime.commanding import Proxy
from tests.security.support import Site, password_of

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]

SECONDS = 66


class FailingProxy(Proxy):
    """While it is down it swallows all bytes, so that each side goes on sending. Then it breaks the connections."""

    is_down = False

    def break_connections(self):
        for writer in self._writers:
            writer.close()

    async def _copy(self, reader, writer, flowing=None):
        with closing(writer), suppress(ConnectionError):
            while data := await reader.read(65536):
                if not self.is_down:
                    writer.write(data)


async def test_no_value_event_or_lock_is_lost(lab, tmp_path):
    site, heard = Site(lab), defaultdict(list)
    lab.mapping["server"]["lock_timeout"] = 300
    lab.mapping["instruments"]["b"]["acquire"] = "listen"
    site.add_user("lims", "operator")
    command = node_command("outage/client.js")
    await lab.start()

    async def start(url):
        arguments = url, "lims", password_of("lims"), tmp_path / "pki"
        pipe = asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(*command, *arguments, stdin=pipe, stdout=pipe)

    async def listen(client):
        async for line in client.stdout:
            for kind, value in json.loads(line).items() if line.startswith(b'{"') else ():
                heard[kind].append(value)

    await (await start(lab.url)).communicate()
    site.arrange("trust", "add", *re.findall(r"(?m)^rejected .* (\w{64})$", site.arrange("trust", "list")))
    async with FailingProxy(lab.url) as proxy:
        client = await start(proxy.url)
        listening = asyncio.create_task(listen(client))
        try:
            # Until its first message has come, node-opcua would ask to have number 0 sent again, which never exists.
            await eventually(lambda: heard["locked"] == [0] and heard["weight"], seconds=90)
            assert len(heard["renewed"]) >= 2 and not heard["lost"]
            proxy.is_down = True
            for second in range(1, SECONDS + 1):
                site.balance.send(f"S S {second} g")
                site.balance.send("S +")
                await asyncio.sleep(1)
                if second in (10, SECONDS):
                    proxy.break_connections()
            proxy.is_down = False
            await eventually(lambda: SECONDS in heard["weight"], seconds=120)
            client.stdin.write(b"\n")
            await eventually(lambda: heard["still locked"], seconds=30)
        finally:
            client.kill()
            await listening
    assert heard["lost"] and heard["still locked"] == [0]
    assert sorted({each for each in heard["weight"] if each}) == list(range(1, SECONDS + 1))
    assert heard["event"].count("overloaded") == SECONDS
    assert len(site.trail(action="login", user="lims", outcome="Good, as operator")) >= 2
