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
from labgate.delivery.notify import courier, news
from labgate.runtime.alarms import alarm, judge
news.GRACE, judge.LEAST_NOT_GOOD, alarm.TIME_TO_CONNECT = 3, 3, 0
news.SETTLE, courier.QUIET, courier.FIRST_RETRY = 0.4, %s, 0.2
"""
NEW, ENDED = (f"labgate: freezer: {state} (alarm)" for state in ("attention needed", "ended"))


@pytest.fixture
def freezer(lab, mail):
    if not os.environ.get("REAL_WAITS"):
        lab.patch(HURRY % 0.2)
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


async def test_a_freezer_warms_and_each_message_comes_once_through_kills_and_an_outage(lab, mail, freezer):
    await lab.start()
    freezer.set("Temperature", "-9")
    assert "New: freezer: Temperature" in await mail.text(1)
    freezer.set("Temperature", "-5")
    await listed(lab, "reached -5")
    await eventually(lambda: '"is_open":true' in (now := stored(lab)) and '"waiting":[]' in now)
    await lab.crash_and_restart()
    await listed(lab, "Temperature")
    freezer.set("Temperature", "-20")
    assert "Ended: freezer: Temperature" in await mail.text(2)
    assert mail.subjects == [NEW, ENDED]

    mail.stop()
    freezer.set("Temperature", "-3")
    shown = await listed(lab, "messages do not reach on-call (line 1 of its url_file): connection refused")
    assert SECRET not in shown + lab.log
    freezer.set("Temperature", "-20")
    await eventually(lambda: '"change":"Ended"' in stored(lab))
    await lab.crash_and_restart()
    await mail.start()
    missed = await mail.text(3)
    assert mail.subjects == [NEW, ENDED, ENDED]
    assert (missed.count("New: "), missed.count("Ended: ")) == (1, 1) and "reached -3" in missed


async def test_an_unplugged_probe_is_one_message_and_its_return_another(lab, mail, freezer):
    if not os.environ.get("REAL_WAITS"):
        lab.patch(HURRY % 1.5)
    await lab.serve("freezer")
    lab.cables["freezer"].unplug()
    text = await mail.text(1)
    assert "no communication" in text and "has no good value" in text
    await eventually(lambda: "sent to on-call" in lab.log)
    assert await lab.stop() == 0
    await lab.start()
    await listed(lab, "no communication")
    lab.cables["freezer"].plug()
    await mail.text(2)
    assert await lab.stop() == 0
    assert mail.subjects == [each.replace("alarm", "alarm, health") for each in (NEW, ENDED)]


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
