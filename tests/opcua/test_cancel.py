from contextlib import nullcontext

from asyncua import ua

from tests.harness import eventually, refused
from tests.opcua.support import NAMESPACES, STATE, ask, ours, send, statuses

CANCELLED = "BadRequestCancelledByClient"


def calling(browser, *paths):
    calls = [ua.CallMethodRequest(ours(each.rpartition("/")[0]), ours(each)) for each in paths]
    return send(browser, "Call", MethodsToCall=calls)


async def cancel(browser, handle):
    return (await ask(browser, "Cancel", RequestHandle=handle)).CancelCount


async def test_what_still_waits_is_cancelled_and_what_was_sent_is_not(lab):
    balance = lab.add("b", settle_timeout=60)
    device = await lab.serve("b")
    browser, listener = device.browser, await lab.connect()
    events = await listener.device("b").lads.listen()
    other = await lab.connect()  # It subscribes to nothing, or a Publish of its own could have the same handle.
    zero, tare = "Machines/b/SetZero", "Machines/b/SetTare"
    balance.load("5", "inf")

    sent, sent_answer = calling(browser, zero, tare)
    await eventually(lambda: "Z" in balance.heard)
    waiting, answer = calling(browser, tare, "Machines/b/RegisterWeight")
    assert await cancel(other, waiting) == 0, "it is not that session's"
    assert await cancel(browser, waiting) == 1
    with refused(CANCELLED):
        await answer
    await eventually(lambda: any("its client has cancelled it" in each.Message.Text for each in events))

    assert await cancel(browser, sent) == 0
    balance.load("5", 0)
    assert statuses((await sent_answer).Results) == ["Good", CANCELLED]
    assert "T" not in balance.heard
    assert await cancel(browser, sent) == 0
    await device.scale.call("SetTare")

    stop, answer = calling(browser, f"{STATE}/Stop")
    assert await cancel(browser, stop) == 0
    assert statuses((await answer).Results) == ["BadInvalidState"]

    async def cancel_a_long_read():
        handle, answer = send(browser, "Read", NodesToRead=[ua.ReadValueId(NAMESPACES, 13)] * 1000)
        count = (await send(browser, "Cancel", RequestHandle=handle)[1]).Parameters.CancelCount
        with refused(CANCELLED) if count else nullcontext():
            await answer
        return count

    await eventually(cancel_a_long_read)
    latest, answer = send(browser, "Cancel", RequestHandle=0)
    await answer
    assert await cancel(browser, latest + 1) == 0, "its own handle"
