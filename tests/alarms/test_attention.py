"""Each kind of entry of the attention list, in the running service."""

import json
import signal
import sqlite3
from contextlib import closing

import pytest
from asyncua import ua

from labgate.errors import UserError
from tests.alarms.support import DEGRADED, WELL, attention, command, lists, standing
from tests.control.support import Reactor, audited, full_disk, serve
from tests.harness import eventually, refused
from tests.runtime.pumps import add_pump, ends, going
from tests.runtime.support import awaits_print_key
from tests.security import pki
from tests.security.test_own_certificate import install
from tests.service.test_reload import reload
from tests.store.support import fill, result
from tests.web.support import get


async def test_a_run_that_waits_for_clear_and_an_instrument_that_is_offline(lab):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    run_id = await going(device)
    with pump.lock:
        pump.stall()
    await ends(device, run_id, "aborted", "stall")
    entry = await eventually(lambda: attention(lab), lambda found: "pump/run" in found)
    assert all(each in entry["pump/run"]["text"] for each in (run_id, "stall", "Clear"))
    assert entry["pump/run"]["means_harm"] and await standing(lab) == DEGRADED
    with pytest.raises(UserError, match="stays as long as its cause"):
        await command(lab, "ack", "pump/run")
    await device.state.call("Clear")
    await lists(lab)

    await going(device)
    await device.state.call("Abort")
    await lists(lab, "pump/run")
    assert await standing(lab) == WELL
    await device.state.call("Clear")

    lab.cables["pump"].unplug()
    [entry] = await lists(lab, "pump/health")
    assert "no communication" in entry["text"] and await standing(lab) == DEGRADED


async def test_a_printout_that_was_not_understood_stays_over_a_kill_until_it_is_acknowledged(lab):
    balance = lab.add("balance", acquire="print")
    lab.patch(  # As if the kill came directly after the result's commit.
        "import anyio, labgate.runtime.attention as it; it.Attention.keep = lambda _: anyio.sleep_forever()"
    )
    await lab.start()
    await awaits_print_key((await lab.connect()).device("balance"), balance)
    balance.send("S S     12.5 furlongs")
    [entry] = await lists(lab, "balance/printout")
    assert await standing(lab) == DEGRADED
    assert "balance/printout" in (await command(lab, "ack")).stdout

    lab.patch("")
    await lab.crash_and_restart()
    assert await lists(lab, "balance/printout") == [entry]
    gateway = (await lab.connect()).at("Gateway")
    assert [json.loads(each)["id"] for each in await gateway.value("Attention")] == ["balance/printout"]
    with refused("BadNotFound"):
        await gateway.call("Acknowledge", "balance/nothing", "")
    await gateway.call("Acknowledge", "balance/printout", ua.Variant(None, ua.VariantType.String))
    await lab.crash_and_restart()
    await lists(lab)
    assert await standing(lab) == WELL


async def test_what_may_still_be_on(lab):
    it = Reactor(lab, "reactor", period=0.05)
    await serve(lab, it)
    await it.heat()
    it.sim.refuses = {"VALVE=0"}
    with refused("BadRequestNotAllowed"):
        await it.state.call("Stop")
    found = await eventually(lambda: attention(lab), lambda found: "reactor/still-on/Valve" in found)
    assert found["reactor/still-on/Valve"]["severity"] == 900
    done = await command(lab, "ack", "--all", "--comment", "closed by hand")
    assert done.stdout == "Acknowledged reactor/still-on/Valve.\n"
    assert "closed by hand" in str(audited(lab, "acknowledge")[0])

    it.sim.refuses = set()
    await it.state.call("Clear")
    await it.heat()
    await lab.stop(signal.SIGKILL)
    lab.cables["reactor"].unplug()
    await lab.start()
    owed = "reactor/switch-off/Temperature", "reactor/switch-off/Valve"
    await lists(lab, "reactor/health", "reactor/run", *owed)
    with pytest.raises(UserError, match="stays as long as its cause"):
        await command(lab, "ack", owed[0])

    del lab.mapping["instruments"]["reactor"]
    await reload(lab)
    await lists(lab, *owed)
    assert await standing(lab) == DEGRADED
    await command(lab, "ack", "reactor")
    await lab.crash_and_restart()
    await lists(lab)


async def test_a_refused_reload_a_certificate_near_its_end_and_a_full_or_damaged_store(lab):
    install(lab.state, pki.application("gateway", pki.key("gateway", 3072), days=(-1, 10)))
    lab.add("balance")
    device = await lab.serve("balance")
    lab.mapping["instruments"]["balance"]["unti"] = "g"
    await reload(lab, until="not reloaded")
    certificate, refusal = await lists(lab, "gateway/certificate", "gateway/reload")
    assert "expires in" in certificate["text"] and "did you mean 'unit'? Correct" in refusal["text"]
    assert await standing(lab) == WELL
    del lab.mapping["instruments"]["balance"]["unti"]
    await reload(lab)
    await lists(lab, "gateway/certificate")

    with full_disk(lab):
        with refused("BadResourceUnavailable"):
            await device.start("Register Weight")
        await lists(lab, "gateway/certificate", "gateway/store")
        assert await standing(lab) == DEGRADED

    await lists(lab, "gateway/certificate")
    fill(lab.state, [result(1)])
    with closing(sqlite3.connect(lab.state / "labgate.sqlite")) as db, db:
        db.execute("UPDATE results SET body = '{}'")
    await get(lab.page, "/results")
    _, damaged = await lists(lab, "gateway/certificate", "gateway/store")
    assert "is damaged" in damaged["text"] and "restore a backup" in damaged["text"]
    assert await standing(lab) == DEGRADED

    await lab.stop()
    with pytest.raises(UserError, match="is not running"):
        await command(lab, "ack", "--all")
