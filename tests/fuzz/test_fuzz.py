import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import anyio
import pytest

from labgate.config import find_driver, installed_drivers
from labgate.sdk.framing import MAX_FRAME
from tests.fuzz import messages, replies
from tests.fuzz.judge import Judge
from tests.fuzz.texts import Text
from tests.harness.shared import ROOT
from tests.profiles.support import driver_named


@pytest.mark.slow
def test_only_a_parsers_own_errors_come_out():
    done = subprocess.run([sys.executable, "-m", "tests.fuzz", "25", "1"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    simulated = [name for name in installed_drivers() if driver_named(name).simulator]
    assert all(f"replies of {name}: 25 cases" in done.stdout for name in simulated)
    assert all(f"{name}: 25 cases" in done.stdout for name in messages.targets(ROOT))


def test_a_foreign_error_is_found():
    Text(lambda data: 1 / int(data), ValueError, [b"1"]).run(judge := Judge("careless", 1), 500)
    assert len(judge.found) == 1


def test_a_careless_driver_is_found():
    async def identify(link):
        return await link.ask("I4", lambda line: line.split()[2])

    careless = replies.Replies(replace(find_driver("mt-sics"), identify=identify))
    careless.run(judge := Judge("careless", 1), 200)
    assert any("IndexError" in each for each in judge.found)


class Deaf:
    is_shared = False

    async def write(self, data):
        pass

    def exclusive(self):
        return nullcontext()


async def test_every_kind_of_link_cuts_an_endless_line(tmp_path):
    """A question is open meanwhile, since some links look at no bytes otherwise."""
    starts = b"", b"\x02", b"\x01\x03", b"\x00\x01\x00\x00\x00\xff"
    for (name, target), start in product(replies.targets(tmp_path).items(), starts):
        if isinstance(target, replies.Replies):
            link, _ = target.connect(Deaf())
            link.gap, link.timeout = 0, 60
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(ask, link)
                await anyio.sleep(0)
                link.feed(start)
                for _ in range(5):
                    link.feed(b"7" * 3000)
                    assert len(link.fragment) <= MAX_FRAME, (name, start)
                tasks.cancel_scope.cancel()


async def ask(link):
    await (link.read_holding(0) if link.bus == "modbus" else link.ask("?", lambda frame: None))
