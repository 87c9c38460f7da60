"""The unit's lock binds both faces."""

import time

from asyncua import ua

from tests.harness import eventually, refused
from tests.runtime.support import orders, unit, verdict


async def two_clients(lab):
    await lab.start()
    holder, other = [(await lab.connect(uri)).device("balance") for uri in ("urn:test:holder", "urn:test:other")]
    await holder.online()
    return holder, other


async def test_others_get_bad_locked_except_for_stop_and_abort(lab):
    simulator, _ = lab.add("balance"), lab.add("neighbour")
    holder, other = await two_clients(lab)
    lock = other.unit.at("Lock")
    assert await holder.unit.call("Lock/InitLock", "weighing") == 0
    shown = [await lock.value(each) for each in ("Locked", "LockingClient", "LockingUser")]
    assert shown == [True, "urn:test:holder", "anonymous"]
    assert 0 < await lock.value("RemainingLockTime") <= 60_000

    commands = [
        (face, method, []) for face in (other.state, other.scale) for method in ("SetTare", "SetZero", "ClearTare")
    ]
    commands += [
        (other.state, "SetPresetTare", [1.0]),
        (other.scale, "SetPresetTare", [1.0, unit("GRM")]),
        (other.state, "RegisterWeight", ["S-1"]),
        (other.scale, "RegisterWeight", []),
        (other.state, "Start", [ua.Variant()]),
        (other.state, "StartProgram", ["Set Tare", ua.Variant(), "", "", ua.Variant()]),
    ]
    for face, method, arguments in commands:
        with refused("BadLocked"):
            await face.call(method, *arguments)
    assert orders(simulator) == [] and await other.results.members() == []
    assert [await lock.call("InitLock", ""), await lock.call("RenewLock"), await lock.call("ExitLock")] == [-1] * 3
    with refused("BadUserAccessDenied"):
        await lock.call("BreakLock")

    neighbour = other.browser.device("neighbour")
    await neighbour.online()
    await neighbour.scale.call("SetTare")
    await holder.scale.call("SetTare")
    simulator.load("5", "inf")
    for method, outcome in (("Stop", "stopped"), ("Abort", "aborted")):
        run_id = await holder.start("Register Weight")
        await other.state.call(method)
        assert (await verdict(await holder.result(run_id)))[0] == outcome
    with refused("BadLocked"):
        await other.state.call("Clear")

    assert await holder.unit.call("Lock/ExitLock") == 0
    assert [await lock.value("Locked"), await lock.value("LockingClient")] == [False, ""]
    await other.state.call("Clear")
    await other.scale.call("ClearTare")


async def test_the_lock_belongs_to_one_session_and_ends_with_it(lab):
    lab.add("balance")
    holder, other = await two_clients(lab)
    twin = (await lab.connect("urn:test:holder")).device("balance")
    assert await holder.unit.call("Lock/InitLock", "") == 0
    with refused("BadLocked"):
        await twin.scale.call("SetTare")
    await twin.client.disconnect()
    assert await other.unit.value("Lock/Locked") is True

    await holder.client.disconnect()
    await other.unit.becomes("Lock/Locked", False)
    await other.scale.call("SetTare")


async def test_the_lock_expires_unless_it_is_renewed(lab):
    lab.add("balance")
    lab.mapping["server"]["lock_timeout"] = 2
    holder, other = await two_clients(lab)
    lock, locked = holder.unit.at("Lock"), await other.unit.watch("Lock/Locked")

    assert await lock.call("InitLock", "") == 0
    await eventually(lambda: lock.value("RemainingLockTime"), lambda left: left < 1500)
    renewed_at = time.monotonic()
    assert await lock.call("RenewLock") == 0
    await eventually(lambda: [each.Value.Value for each in locked] == [False, True, False])
    assert time.monotonic() - renewed_at > 1.9
    assert await lock.call("RenewLock") == -1
    await other.scale.call("SetTare")
