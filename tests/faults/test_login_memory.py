"""A password's hash takes 19 MiB, so they are made one at a time, and the memory is given back."""

import asyncio
import subprocess
import sys
import threading

from labgate.runtime.commands.access import password_matches
from labgate.security import passwords


async def test_every_password_is_hashed_on_one_thread(monkeypatch):
    threads = set()
    monkeypatch.setattr(passwords, "matches", lambda *_: threads.add(threading.current_thread()))
    await asyncio.gather(*(password_matches(None, "guess") for _ in range(8)))
    assert len(threads) == 1
    assert threading.current_thread() not in threads


def test_the_memory_of_a_hash_is_given_back():
    script = """
import psutil
from labgate.security import passwords
stored, before = passwords.hash_password("it"), psutil.Process().memory_info().rss
assert all(passwords.matches(stored, "it") for _ in range(3))
print(psutil.Process().memory_info().rss - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 10 * 2**20
