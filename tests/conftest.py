import asyncio
import signal
import time

import pytest
from hypothesis import settings

from tests.harness import Lab

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=200, database=None)
settings.load_profile("seeded")

# Under nohup or in the background these are ignored. The commands under test would inherit that, but not a handler.
for ignored in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(ignored) is signal.SIG_IGN:
        signal.signal(ignored, lambda *_: None)


def pytest_configure(config):
    config.addinivalue_line("markers", "mapped(**keys): what the mapping says of the test's instrument")


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def lab(tmp_path):
    site = Lab(tmp_path)
    yield site
    await site.close()
    assert site.process is None or site.expects_traceback or "Traceback" not in site.log


@pytest.fixture
def one_clock(monkeypatch):
    """The SDK reads the time by itself, and then follows the fake clock too."""

    def now(true=time.monotonic):
        loop = asyncio._get_running_loop()
        return loop.time() if hasattr(loop, "selector") else true()

    monkeypatch.setattr(time, "monotonic", now)
