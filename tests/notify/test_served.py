"""The running service and a real SMTP server. With REAL_WAITS=1 in the environment, no wait is shortened."""

import json
import os
import shutil
import signal
import socket

import pytest

from labgate.store.database import snapshot
from tests.harness import eventually
from tests.notify.support import SECRET
from tests.web.support import get

HURRY = """
from labgate.delivery.notify import courier, news, notifier
from labgate.runtime.alarms import judge
news.GRACE, judge.LEAST_NOT_GOOD, notifier.LOOK_EVERY = 4, 5, 0.1
news.SETTLE, courier.QUIET, courier.FIRST_RETRY = 0.4, 0.2, 0.2
"""
NEW, ENDED = (f"labgate: freezer: {state} (alarm)" for state in ("attention needed", "ended"))


@pytest.fixture
def freezer(lab, mail):
    if not os.environ.get("REAL_WAITS"):
        lab.patch(HURRY)
    simulator = lab.add("freezer", "rotronic-hc2", period=0.2, alarms={"Temperature": {"high": -15, "deadband": 1}})
    simulator.set("Temperature", "-20")
    (lab.folder / "on-call.url").write_text(mail.url())
    lab.mapping["notify"] = {"on-call": {"url_file": "on-call.url"}}
    return simulator


def stored(lab):
    with snapshot(lab.state) as db:
        return "".join(body for (body,) in db.execute("SELECT body FROM settings WHERE key = 'notify'"))


async def listed(lab, text):
    async def texts():
        return " ".join(each["text"] for each in json.loads((await get(lab.page, "/status.json")).text)["attention"])

    return await eventually(texts, lambda found: text in found, seconds=30)


async def test_a_warm_freezer_and_an_unplugged_probe_are_one_message_and_one_end_each(lab, mail, freezer):
    await lab.start()
    freezer.set("Temperature", "-9")
    assert "New: freezer: Temperature" in await mail.text(1)
    freezer.set("Temperature", "-5")
    await listed(lab, "reached -5")
    freezer.set("Temperature", "-20")
    assert "Ended: freezer: Temperature" in await mail.text(2)

    lab.cables["freezer"].unplug()
    assert "New: freezer: no communication" in await mail.text(3)
    await listed(lab, "Temperature has no good value")
    lab.cables["freezer"].plug()
    assert "Ended: freezer: no communication" in await mail.text(4)
    assert mail.subjects[:2] == [NEW, ENDED]

    mail.stop()
    freezer.set("Temperature", "-3")
    shown = await listed(lab, "messages do not reach on-call (line 1 of its url_file): connection refused")
    assert SECRET not in shown + lab.log
    await eventually(lambda: '"change":"New"' in stored(lab))
    await lab.stop(signal.SIGKILL)
    await mail.start()
    await lab.start()
    missed = await mail.text(5)
    assert missed.count("New: ") == 1 and "reached -3" in missed
    freezer.set("Temperature", "-20")
    await mail.text(6)
    assert mail.subjects[4:] == [NEW, ENDED]


async def test_a_reload_adds_it_and_neither_a_hung_server_nor_a_lost_store_holds_it_up(lab, mail, freezer):
    channels = lab.mapping.pop("notify")
    await lab.start()
    lab.mapping["notify"] = channels
    lab.write()
    (lab.folder / "on-call.url").write_text(f"nosuch://{SECRET}")
    lab.process.send_signal(signal.SIGHUP)
    assert SECRET not in await listed(lab, "on-call.url:1: Apprise cannot use") + lab.log
    with socket.create_server(("127.0.0.1", 0)) as hung:
        urls = mail.url().replace(f":{mail.port}", f":{hung.getsockname()[1]}"), mail.url()
        (lab.folder / "on-call.url").write_text("\n".join(urls))
        lab.process.send_signal(signal.SIGHUP)
        await eventually(lambda: "reloaded: 1 instrument" in lab.log)
        async with lab.held_up():
            shutil.rmtree(lab.state)
        assert f"New: gateway: {lab.state} was deleted" in (await mail.text(1)).replace("the folder ", "")
        assert await lab.stop() == 0
    assert len(mail.messages) == 1 and SECRET not in lab.log
