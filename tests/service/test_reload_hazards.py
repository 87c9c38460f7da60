"""A reload at a bad moment, or one that goes wrong."""

import threading
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from unittest.mock import Mock

import anyio
import pytest

from labgate.config import load_mapping
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import nobody_to_review
from labgate.runtime.core.failures import Failure
from labgate.runtime.gateway import Gateway
from labgate.runtime.instrument import Instrument
from labgate.sdk import Controller
from labgate.security import Role
from labgate.service import reloading
from labgate.store import Database
from tests.control.support import OFF, ON, Reactor, serve
from tests.harness import eventually
from tests.machinetool.support import add_mill, faces
from tests.maintenance.support import OVERDUE, Alarms
from tests.runtime.pumps import add_pump, going, let_pass
from tests.service.test_reload import reload

CALLER = Caller("someone", "urn:test:client", Role.OPERATOR)


@asynccontextmanager
async def running(lab, trace=None):
    """The runtime alone, in this process."""
    mapping = load_mapping(lab.write(), {})
    with closing(Database(lab.state)) as store:
        gateway = Gateway(mapping, store, Audit(store, lab.state), nobody_to_review, "urn:test:gateway", trace)
        async with gateway.running():
            yield gateway


def entries(lab):
    return load_mapping(lab.write(), {}).instruments


async def successor(gateway, old):
    with anyio.fail_after(10):
        return (await gateway.instruments.until(lambda now: now[old.name] is not old))[old.name]


async def test_sequences_pump_runs_and_transfers_end_first_and_no_switch_off_is_dropped_unsaid(lab):
    heating, moved, dropped = (Reactor(lab, name) for name in ("heating", "moved", "dropped"))
    guarded = Reactor(lab, "guarded", watchdog=20, maintenance={"kept": OVERDUE, "old": OVERDUE})
    pump = add_pump(lab)
    add_mill(lab)
    await serve(lab, heating, moved, dropped, guarded)
    browser = heating.device.browser
    for each in (heating, moved, dropped):
        await each.heat()
    for each in (moved, dropped):
        lab.cables[each.name].unplug()
        await each.verdict()
        await each.device.reaches("Aborted")
    await browser.device("pump").online()
    dose = await going(browser.device("pump"))
    machine, _ = await faces(browser)
    transfer = await machine.start("Receive Program")

    alarms = await Alarms().subscribe(browser.client, browser.client.nodes.server)
    mapped = lab.mapping["instruments"]
    mapped["guarded"]["maintenance"] = {"kept": OVERDUE, "new": OVERDUE}
    del mapped["dropped"], mapped["guarded"]["watchdog"]
    for entry in mapped.values():
        entry["nameplate"] = {"model": "new"}
    log = await reload(lab, until="dropped: removed")
    assert all(f"{name}: its change waits for the run" in log for name in ("heating", "pump", "mill"))
    assert "dropped: Temperature MAY STILL BE ON" in log and log.count("dropped: Valve MAY STILL BE ON") == 1
    await eventually(lambda: "guarded: its watchdog is no longer fed" in lab.log)
    await eventually(lambda: len(alarms.events) >= 2)
    assert [(each["ConditionName"], each["Retain"]) for each in alarms.events] == [("old", False), ("new", True)]

    lab.cables["moved"].plug()
    await eventually(lambda: "moved: Valve was switched off" in lab.log)
    let_pass(pump, 21)
    await machine.state.call("Stop")
    await heating.state.call("Abort")
    await eventually(lambda: "reloaded: 5 instruments" in lab.log)
    for name, run_id, outcome in (("pump", dose, "completed"), ("mill", transfer, "stopped")):
        assert await (await browser.device(name).result(run_id)).value("VariableSet/Outcome") == outcome
    await heating.polled()
    assert heating.sim.orders == moved.sim.orders == ON + OFF
    assert await lab.stop() == 0


async def test_a_product_that_is_being_stored_reaches_the_successor_and_a_later_one_is_refused(lab):
    lab.add("b", plugged=False)
    async with running(lab) as gateway:
        old = gateway.instruments.value["b"]
        lab.mapping["instruments"]["b"]["unit"] = "mg"
        changed = entries(lab)
        async with anyio.create_task_group() as tasks:
            for number in range(20):
                tasks.start_soon(old.handler(BalanceService).products.add, CALLER, "", f"jar {number}")
            await anyio.lowlevel.checkpoint()
            gateway.reconfigure(changed)
        new = await successor(gateway, old)
        assert len(new.handler(BalanceService).products.listed.value) == 21
        with pytest.raises(Failure, match="mapping entry has just changed"):
            await old.handler(BalanceService).products.add(CALLER, "", "late")


async def test_an_instrument_that_cannot_be_made_is_left_out(lab, caplog):
    class Faulty(Controller):
        @classmethod
        def offers(cls, method):
            raise RuntimeError("a plugin's bug")

    lab.add("kept", plugged=False)
    async with running(lab) as gateway:
        kept = gateway.instruments.value["kept"]
        for name in ("faulty", "sound"):
            lab.add(name, "eurotherm", plugged=False)
        wanted = entries(lab)
        driver = replace(wanted["faulty"].driver, capabilities={"Temperature": Faulty})
        gateway.reconfigure(wanted | {"faulty": wanted["faulty"].model_copy(update={"driver": driver})})
        await eventually(lambda: list(gateway.instruments.value) == ["kept", "sound"])
        assert caplog.text.count("faulty: left out") == 1
        assert "faulty/reload" in [each.id for each in gateway.context.attention.entries if each.means_harm]
        gateway.reconfigure(wanted)
        await eventually(lambda: "faulty" in gateway.instruments.value)
        assert gateway.instruments.value["kept"] is kept


async def test_reloads_leave_no_tasks_behind_and_start_no_second_trace(lab):
    lab.add("b", products={"jar": {}}, maintenance={"clean": {"every_days": 1}})
    traced = []
    async with running(lab, lambda name: traced.append(name) or (lambda *_: None)) as gateway:
        balance, tasks = gateway.instruments.value["b"], len(anyio.get_running_tasks())
        for number in range(10):
            lab.mapping["instruments"]["b"]["capacity"] = 100 + number
            gateway.reconfigure(entries(lab))
            balance = await successor(gateway, balance)
        await eventually(lambda: balance.health.online)
        await eventually(lambda: len(anyio.get_running_tasks()) <= tasks)
        assert traced == ["b"]


@pytest.mark.parametrize(("is_at_rest", "unit"), [(True, "mg"), (False, "g")])
async def test_systemd_is_told_ready_once_only_changes_that_must_wait_are_left(lab, monkeypatch, is_at_rest, unit):
    lab.add("changed", plugged=False)
    async with running(lab) as gateway:
        started_with, served = load_mapping(lab.path, {}), {}

        def notify(state, *_):
            served[state] = {each.name: each.config.unit for each in gateway.listed}

        monkeypatch.setattr(reloading, "notify", notify)
        monkeypatch.setattr(Instrument, "is_at_rest", is_at_rest)
        lab.mapping["instruments"]["changed"]["unit"] = "mg"
        lab.add("added", plugged=False)
        with anyio.fail_after(reloading.APPLY_TIMEOUT / 2):
            await reloading.reload(lab.write(), started_with, Mock(), gateway, Mock())
        assert served == {"RELOADING=1": {"changed": "g"}, "READY=1": {"changed": unit, "added": "g"}}


@pytest.mark.parametrize("trouble", ["a bug in labgate or in a driver: KeyError", "still being read"])
async def test_loading_that_fails_or_hangs_changes_nothing(tmp_path, monkeypatch, caplog, trouble):
    over = threading.Event()
    monkeypatch.setattr(reloading, "load_mapping", lambda path: {}[path] if "bug" in trouble else over.wait(30))
    monkeypatch.setattr(reloading, "LOAD_TIMEOUT", 30 if "bug" in trouble else 0.05)
    await reloading.reload(tmp_path / "lab.yaml", None, None, Mock(), Mock())
    over.set()
    assert "not reloaded, and nothing has changed" in caplog.text and trouble in caplog.text
