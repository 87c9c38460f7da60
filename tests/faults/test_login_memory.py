"""Each thread that hashes a password keeps 19 MiB, so logins must not wander among threads."""

import asyncio
import threading

from labgate.runtime.commands.access import password_matches
from labgate.security import passwords


async def test_every_password_is_hashed_on_one_thread(monkeypatch):
    threads = set()
    monkeypatch.setattr(passwords, "matches", lambda *_: threads.add(threading.current_thread()))
    await asyncio.gather(*(password_matches(None, "guess") for _ in range(8)))
    assert len(threads) == 1
    assert threading.current_thread() not in threads
