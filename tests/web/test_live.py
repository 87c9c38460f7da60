"""The page, the metrics and `labgate status`, against the running process."""

import json
import re
import signal
import socket
from decimal import Decimal
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from labgate.runtime.capabilities.weighing.state import in_unit
from tests.harness import eventually
from tests.harness.shared import ROOT
from tests.runtime.pumps import add_pump, going, let_pass
from tests.web.support import MARKUP, get, status


async def instruments(lab, **headers):
    return {each["name"]: each for each in (await get(lab.page, "/status.json", **headers)).json["instruments"]}


async def shows(lab, name, test, **headers):
    return (await eventually(lambda: instruments(lab, **headers), lambda seen: test(seen[name]), 20))[name]


def weight(instrument):
    return tuple(instrument["values"][0][key] for key in ("text", "quality", "detail"))


async def metrics(lab):
    families = text_string_to_metric_families((await get(lab.page, "/metrics")).body.decode())
    return {(each.name, each.labels.get("instrument")): each.value for family in families for each in family.samples}


async def test_values_health_and_causes_agree_everywhere(lab):
    name = "balance #1 (µ)"
    balance = lab.add(name, acquire="poll", period=0.05)
    lab.add("printer", acquire="print")
    babbler = lab.add("babbler", acquire="listen")
    balance.delay = 0.04
    balance.load("12.34", 0)
    await lab.start()

    async def babble():
        babbler.send("S S     1.0000 g")
        return (await get(lab.page, "/healthz")).json

    await shows(lab, name, lambda seen: weight(seen) == ("12.3400 g", "Good", ""))
    await eventually(babble, lambda health: health == {"status": "ok", "instruments": 3, "unhealthy": []})
    del lab.mapping["web"]  # As if the service had its port from the environment.
    lab.write()

    async def asked():
        await babble()
        return await status(lab.path)

    told = await eventually(asked, lambda told: told.exit_code == 0)
    assert re.search(r"balance #1 \(µ\) +normal +Stopped +CurrentWeight +12\.3400 g +Good", told.stdout)
    assert "printer: waiting for the PRINT key" in told.stdout and "insecure" in told.stdout

    overview = await get(lab.page, "/")
    assert "12.3400 g Good" in overview.text and "Insecure" in overview.text
    own = await get(lab.page, overview.links("/instruments/")[0])
    assert r"12.3400 g\r\n" in own.text and "Reply time" in own.text
    seen = await eventually(lambda: metrics(lab), lambda seen: ("labgate_reply_seconds", name) in seen)
    assert seen["labgate_value", name] == 12.34 and 0.04 <= seen["labgate_reply_seconds", name] < 1
    assert seen["labgate_instrument_up", "printer"] == 1 and seen["labgate_contact_losses_total", name] == 0

    balance.load("5", "inf")
    await shows(lab, name, lambda seen: weight(seen)[1:] == ("Uncertain", "moving"))
    assert ("labgate_value", name) not in await metrics(lab)
    balance.load("999", 0)
    await shows(lab, name, lambda seen: weight(seen) == ("", "Bad", "overloaded") and not seen["healthy"])
    balance.mute()

    async def garbage(ask, *arguments, **headers):
        babbler.send(MARKUP)
        return await ask(*arguments, **headers)

    await eventually(partial(garbage, instruments, lab), lambda seen: "<img" in seen["babbler"]["reason"])
    for path in ("/", "/instruments/babbler", "/status.json"):
        ask = partial(garbage, get, lab.page, path)
        here = await eventually(ask, lambda page: b"onerror" in page.body)
        afar = await eventually(partial(ask, X_Forwarded_For="192.0.2.1"), lambda page: b"not understood" in page.body)
        assert b"<img src=x" not in here.body or path == "/status.json"
        assert b"onerror" not in afar.body

    await shows(lab, name, lambda seen: weight(seen) == ("", "Bad", "no communication"))
    told, health, seen = await status(lab.path, "--json"), await get(lab.page, "/healthz"), await metrics(lab)
    assert told.exit_code == 4 and "check the cable" in json.loads(told.stdout)["instruments"][0]["reason"]
    assert health.status == 200 and health.json["status"] == "degraded" and name in health.json["unhealthy"]
    assert seen["labgate_instrument_up", name] == 0 and seen["labgate_contact_losses_total", name] >= 1
    assert seen["labgate_faults_total", name] >= 1 and seen["labgate_unparsed_lines_total", "babbler"] >= 1

    await lab.stop(signal.SIGKILL)
    told = await status(lab.path)
    assert told.exit_code == 3 and "labgate is not running" in told.stderr


async def test_node_ids_progress_and_a_trace_are_true(lab):
    pump = add_pump(lab)
    lab.add(
        "balance",
        alarms={"CurrentWeight": {"high": 100}},
        maintenance={"clean": {"every_days": 1, "last_done": "2020-01-01T00:00:00"}},
    )
    for driver in ("ika-namur", "julabo", "haas-serial", "eurotherm", "watlow-f4"):
        lab.add(driver, driver)
    device = await lab.serve("pump")
    assert "markupsafe" not in Path(f"/proc/{lab.process.pid}/maps").read_text()

    for name in lab.mapping["instruments"]:
        await shows(lab, name, lambda seen: seen["online"])
        node_ids = re.findall(r"<code>(ns=2;[^<]*)", (await get(lab.page, f"/instruments/{name}")).body.decode())
        assert len(node_ids) > 4
        for each in node_ids:
            await device.client.get_node(each).read_browse_name()
    assert "markupsafe" in Path(f"/proc/{lab.process.pid}/maps").read_text()
    await shows(lab, "balance", lambda seen: seen["maintenance_due"] == ["clean"])
    wanted = set(re.findall(r"labgate_\w+", (ROOT / "deploy/prometheus-rules.yaml").read_text()))
    assert wanted <= {name for name, _ in await metrics(lab)}

    run_id = await going(device)
    run = (await shows(lab, "pump", lambda seen: seen["run"] and seen["run"]["fraction"]))["run"]
    assert (run["id"], run["template"], run["estimated_runtime"]) == (run_id, "Dispense", 20)
    assert "of 0:00:20" in (await get(lab.page, "/")).text
    assert "Execute Dispense" in (await status(lab.path)).stdout
    let_pass(pump, 30)
    stored = await (await device.result(run_id)).download("FileSet/trace.csv")
    [link] = (await get(lab.page, "/results")).links("/results/")
    result = await get(lab.page, link)
    assert b"data-points" in result.body
    assert stored in [(await get(lab.page, each)).body for each in result.links(link)]

    with socket.create_connection(("127.0.0.1", urlsplit(lab.page).port)) as slow:
        slow.sendall(b"GET / HT")
        assert await lab.stop() == 0


@pytest.mark.parametrize(
    ("grams", "unit", "text"),
    [
        ("12.3400", "g", "12.3400"),
        ("12.3400", "kg", "0.0123400"),
        ("0.0000", "kg", "0.0000000"),
        ("12.3400", "mg", "12340.0"),
        ("566.99046250", "lb", "1.250"),
        ("100.0", "lb", "0.220462"),
    ],
)
def test_a_converted_weight_keeps_its_digits(grams, unit, text):
    assert f"{in_unit(Decimal(grams), unit):f}" == text
