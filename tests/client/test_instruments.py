import asyncio
import pickle
from datetime import UTC, datetime, timedelta

import pytest

from labgate.client import NotConnected, NotGood, OutcomeUnknown, Refused, RunFailed, Sample, connect, results
from tests.harness import Lab, eventually

PROGRAM = "DIA 26.59\nphase\nFUN RAT\nRAT 15 MM\nVOL {}\nDIR INF"


@pytest.fixture(scope="module")
async def site(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("site"))
    lab.balance = lab.add("b", period=0.05, settle_timeout=60)
    lab.add("bath", "huber-pb", period=0.05, limits={"Temperature": [5, 80]})
    lab.add("pump", "new-era-pump", period=0.05)
    lab.add("unplugged", plugged=False)
    await lab.start()
    browser = await lab.connect()
    for name in ("b", "bath", "pump"):
        await browser.device(name).online()
    yield lab
    await lab.close()
    assert "Traceback" not in lab.log


@pytest.fixture
async def gateway(site):
    async with connect(site.url) as connected:
        yield connected


async def seen(reading):
    """The value, or the status in its place."""
    try:
        return (await reading).value
    except NotGood as error:
        return error.status


async def failure(kind, attempt, match=None):
    with pytest.raises(kind, match=match) as caught:
        await attempt
    return caught.value


async def test_only_a_good_value_is_read_and_only_a_completed_weighing_is_returned(site, gateway):
    assert sorted(await gateway.instruments()) == ["b", "bath", "pump", "unplugged"]
    balance, unplugged = await gateway.instrument("b"), await gateway.instrument("unplugged")
    assert {"CurrentWeight", "Net", "WeightStable"} <= set(
        balance.functions
    ) and "Set Tare" in await balance.templates()
    site.balance.load("20", "inf")
    await eventually(lambda: seen(balance.read("Net")), lambda value: value == "UncertainSensorNotAccurate")
    site.balance.load("20", 0)
    await eventually(lambda: seen(balance.read("CurrentWeight")), lambda value: value == 20)
    assert (await balance.read("Gross")).unit == "g" and (await balance.read("WeightStable")).value is True
    error = await failure(NotGood, unplugged.read("CurrentWeight"))
    assert error.status == "BadNoCommunication" and "unplugged" in error.reason
    assert (await failure(Refused, unplugged.weigh())).status == "BadNoCommunication"

    sample = Sample("S/é 1", container="rack", position="A1", custom_data="x")
    result = await balance.weigh(sample, properties={"Tare": 1.5}, job="J", task="T")
    assert (result.samples, result.properties, result.job, result.task) == ((sample,), {"Tare": "1.5"}, "J", "T")
    assert (result.values["Net Weight"], result.units["Net Weight"], result.template) == (18.5, "g", "Register Weight")
    assert sample.id in (await balance.file(result.id, f"{result.id}.csv")).decode()
    await balance.run("Clear Tare")
    assert await balance.wait(result.id) == result  # Its end was long ago.

    site.balance.load("99999", 0)
    failed = await failure(RunFailed, balance.weigh("S-2"), "overload")
    assert failed.result.outcome == "failed" and "Net Weight" not in failed.result.values
    assert pickle.loads(pickle.dumps(failed)).result == failed.result
    assert [each async for each in balance.results(sample="S-2")] == [failed.result]
    assert not [each async for each in balance.results(since=datetime.now(UTC) + timedelta(hours=1))]
    site.balance.load("20", 0)

    await failure(Refused, gateway.instrument("c"), "the gateway has .*bath")
    await failure(Refused, balance.read("Weight"), "the instrument has .*CurrentWeight")
    await failure(Refused, balance.file(result.id, "trace.csv"), f"it has .*{result.id}.csv")
    await failure(Refused, balance.result("none"), "no result")
    await failure(OutcomeUnknown, balance.wait("none"), "no result")
    await failure(Refused, balance.upload("hold 1 s"), "takes no programs")
    await failure(Refused, balance.hold(), "cannot hold")
    await failure(Refused, balance.switch("Net", True), "cannot be switched")
    await failure(Refused, balance.set("Net", 1), "no setpoint")
    await failure(TypeError, balance.weigh(17))


async def test_results_come_whole_over_several_pages_and_files_over_several_reads(gateway, monkeypatch):
    monkeypatch.setattr(results, "_PAGE", 2)
    monkeypatch.setattr(results, "_PIECE_BYTES", 7)
    pump = await gateway.instrument("pump")
    bath = await gateway.instrument("bath")
    ids = [(await bath.run("Set Targets", properties={"Temperature": 20}, job="pages")).id for _ in range(3)]
    assert [each.id async for each in bath.results(job="pages")] == ids[::-1]
    result = await pump.run(await pump.upload(PROGRAM.format(0.01), "a/b%"))
    assert (result.template, result.values["Dispensed/Infused"]) == ("a/b%", 0.01)
    (program,) = set(result.files) - {"trace.csv"}
    assert await pump.file(result.id, program) == PROGRAM.format(0.01).encode()


async def test_setpoints_and_switches_and_the_reasons_for_refusals(gateway):
    bath = await gateway.instrument("bath")
    await bath.set("Temperature", 25)
    assert (await bath.target("Temperature")).value == 25 and (await bath.read("Temperature")).unit == "°C"
    state = gateway.opcua.get_node(
        "ns=2;s=DeviceSet/bath/FunctionalUnitSet/Unit/FunctionSet/Temperature/ControlFunctionState/CurrentState"
    )
    for on, name in ((True, "Running"), (False, "Stopped")):
        await bath.switch("Temperature", on)
        assert (await state.read_value()).Text == name
    assert (await failure(Refused, bath.set("Temperature", 81), "5 to 80")).status == "BadOutOfRange"
    await failure(Refused, bath.upload("hold 1 s\nboil"), "line 2")
    await failure(TypeError, bath.switch("Temperature", "off"))
    await failure(TypeError, bath.set("Temperature", True))


async def test_a_run_is_held_and_stopped_and_can_be_waited_for_on_another_connection(site, gateway):
    async with connect(site.url) as first:
        pump = await first.instrument("pump")
        run_id = await pump.start(await pump.upload(PROGRAM.format(50)))
        await pump.hold()
        assert await pump.state() == "Held"
        await pump.unhold()
        assert (await failure(OutcomeUnknown, pump.wait(run_id, timeout=0), "not ended")).run_id == run_id
        waiting = asyncio.create_task(pump.wait(run_id))
        first.opcua.uaclient.protocol.transport.abort()
        assert (await failure(OutcomeUnknown, waiting)).run_id == run_id
        await failure(NotConnected, pump.stop())

    pump = await gateway.instrument("pump")
    assert await pump.state() == "Execute"
    await pump.abort()
    assert (await failure(RunFailed, pump.wait(run_id))).result.outcome == "aborted"
    await pump.clear()
    await failure(Refused, pump.stop(), "while the unit is Stopped")


async def test_a_command_with_no_answer_is_neither_repeated_nor_called_refused(site, gateway):
    bath = await gateway.instrument("bath")
    protocol = gateway.opcua.uaclient.protocol
    sent, send = [], protocol.send_request

    async def unanswered(request):
        sent.append(await send(request))
        raise next(faults)

    faults = iter([TimeoutError(), ConnectionError()])
    protocol.send_request = unanswered
    await failure(OutcomeUnknown, bath.set("Temperature", 31), "did not answer")
    await failure(OutcomeUnknown, bath.set("Temperature", 32), "connection .* lost")
    del protocol.send_request
    assert len(sent) == 2 and (await bath.target("Temperature")).value == 32
