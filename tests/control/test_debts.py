"""What a sequence owes belongs to the instrument that ran it."""

import signal

import pytest

from labgate.store import results, settings
from labgate.store.database import amendment, snapshot
from tests.control.support import OFF, ON, Reactor, audited, serve
from tests.harness import eventually


def exchange(lab, one, other):
    cables = lab.cables[one.name], lab.cables[other.name]
    for cable in cables:
        cable.unplug()
    lab.cables[one.name] = type(cables[0])(lab.folder / one.name, other.sim)
    lab.cables[other.name] = type(cables[0])(lab.folder / other.name, one.sim)
    for name in (one.name, other.name):
        lab.cables[name].plug()


def outcomes(lab, name):
    with snapshot(lab.state) as db:
        return [results.get(db, name, each).outcome for each in results.newest(db, name, 9)]


@pytest.mark.parametrize("has_serial", [True, False])
async def test_adapters_that_change_places_during_a_sequence(lab, has_serial):
    heating, other = Reactor(lab, "heating"), Reactor(lab, "other")
    for each, number in ((heating, "1001"), (other, "2002")):
        each.sim.values["ID"] = f"R1 {number}" if has_serial else f"R{number}"
    await serve(lab, heating, other)
    await heating.heat()
    exchange(lab, heating, other)
    assert "2002" in (await heating.told("has changed from")).Message.Text
    assert (await heating.verdict())[0] == "failed"
    if has_serial:
        await other.told("Valve was switched off")
    else:  # A model's name does not prove that it is the same one.
        await heating.told("Valve MAY STILL BE ON")
    await other.polled()
    assert (heating.sim.orders, other.sim.orders) == (ON + OFF * has_serial, [])
    await eventually(lambda: len(audited(lab, "identity changed")) == 2)


@pytest.mark.parametrize("change", ["renamed", "removed", "another driver", "another instrument"])
async def test_after_a_crash_the_run_is_closed_and_the_debt_told_whatever_the_mapping_holds(lab, change):
    oven = Reactor(lab, "oven")
    await serve(lab, oven)
    await oven.heat()
    await lab.stop(signal.SIGKILL)
    entries = lab.mapping["instruments"]
    if change == "another driver":
        entries["oven"]["driver"] = "nameless-reactor"
    elif change == "another instrument":
        oven.sim.values["ID"] = "R2"
    else:
        entry = entries.pop("oven")
        entries |= {"kiln": entry} if change == "renamed" else {}
    await lab.start()
    await eventually(lambda: "oven: Temperature MAY STILL BE ON" in lab.log)
    assert outcomes(lab, "oven") == ["interrupted"]
    await eventually(lambda: any("not sent" in each.outcome for each in audited(lab, "switch off")))
    if change == "renamed":
        await eventually(lambda: "kiln: Valve was switched off" in lab.log)
    elif change != "removed":
        await oven.polled()
    assert oven.sim.orders == ON + OFF * (change == "renamed")


async def test_a_setpoint_that_was_not_sent_after_a_crash_is_told(lab):
    oven = Reactor(lab, "oven")
    await serve(lab, oven)
    await oven.start("set Temperature to 105\nhold 1 h\non abort: set Temperature to 22")
    await oven.at_step(2)
    await lab.crash_and_restart()
    await eventually(lambda: "Temperature MAY STILL BE ON (its setpoint is still 105.0 degC" in lab.log)
    assert oven.sim.orders == ["SP=105.0"]


async def test_what_release_0_1_0_owed_is_sent_once(lab):
    oven = Reactor(lab, "oven")
    with amendment(lab.state) as db:
        settings.put(db, "oven", "switch-offs", ["Temperature", "Valve"])
    await lab.start()
    await eventually(lambda: "Valve was switched off" in lab.log)
    assert await lab.stop() == 0
    await serve(lab, oven)
    await oven.polled()
    assert oven.sim.orders == OFF


async def test_one_that_gives_no_serial_number_or_has_taken_the_name_is_not_switched_off(lab):
    numbered, named = Reactor(lab, "numbered"), Reactor(lab, "named")
    newcomer = Reactor(lab, "newcomer")
    numbered.sim.values["ID"] = "R1 1001"
    await serve(lab, numbered, named)
    await numbered.heat()
    await named.heat()
    await lab.stop(signal.SIGKILL)
    numbered.sim.values["ID"] = "R1"
    entries = lab.mapping["instruments"]
    entries["old"], entries["named"] = entries["named"], entries.pop("newcomer")
    await lab.start()
    await eventually(lambda: "old: Valve was switched off" in lab.log and "numbered: Valve MAY STILL BE ON" in lab.log)
    assert (numbered.sim.orders, named.sim.orders, newcomer.sim.orders) == (ON, ON + OFF, [])


async def test_a_debt_to_an_instrument_that_stays_offline_is_told(lab):
    oven = Reactor(lab, "oven")
    await serve(lab, oven)
    await oven.heat()
    lab.cables["oven"].unplug()
    await oven.told("Temperature MAY STILL BE ON (it is offline")
