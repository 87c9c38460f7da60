"""What a long outage costs, in log lines and in attempts."""

import asyncio
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack

from tests.harness import eventually


async def test_a_terminal_server_that_hangs_up_is_tried_calmly_and_logged_once(lab):
    attempts, modes = defaultdict(list), ("stream", "listen", "print")
    async with AsyncExitStack() as servers:
        for mode in modes:

            def hang_up(_, writer, mode=mode):
                attempts[mode].append(time.monotonic())
                writer.close()

            server = await servers.enter_async_context(await asyncio.start_server(hang_up, "127.0.0.1", 0))
            link = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            lab.mapping["instruments"][mode] = {"driver": "mt-sics", "link": link, "acquire": mode}
        await lab.start()
        await eventually(lambda: all(len(attempts[mode]) >= 7 for mode in modes), seconds=20)
        lines = Counter(line.split(maxsplit=2)[2] for line in lab.log.splitlines() if "no communication" in line)
    assert {line.partition(":")[0] for line in lines} == set(modes)
    assert set(lines.values()) == {1}
    assert all(attempts[mode][6] - attempts[mode][0] > 1 for mode in modes)
