import inspect
import time

import anyio


async def eventually(probe, test=bool, seconds=10):
    """Calls `probe` until `test` accepts what it gives, and returns that."""
    deadline = time.monotonic() + seconds
    while True:
        seen = probe()
        if inspect.isawaitable(seen):
            seen = await seen
        if test(seen):
            return seen
        assert time.monotonic() < deadline, f"still {seen!r} after {seconds} s"
        await anyio.sleep(0.02)
