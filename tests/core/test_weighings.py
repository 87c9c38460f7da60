"""A printout is judged as a whole, and every weighing has a net weight."""

from decimal import Decimal

import anyio
import pytest

from labgate.config import find_driver
from labgate.runtime.runs.manager import StartRequest
from labgate.sdk import link
from labgate.store.records import KeyValue
from tests.core.rig import on_fake_clock, running
from tests.core.test_runs import results

SBI_BLOCK = ["G#    +   170.25 g  ", "T     +    50.00 g  ", "PT2   +    20.00 g  ", "N     +   100.25 g  "]
SBI_NET = "N     +    22.50 g  "
RESULT, GROSS, TARE = "      49.98     g    N", "      60.00     g    G", "      10.02     g    T"
DONE, FAILED = "completed", ("failed", None)
PRINTOUTS = {
    "two tares": ("sartorius-sbi", SBI_BLOCK, [(DONE, "100.25")]),
    "two quick blocks": ("sartorius-sbi", SBI_BLOCK * 2, [(DONE, "100.25")] * 2),
    "five quick presses": ("sartorius-sbi", [SBI_NET] * 5, [(DONE, "22.50")] * 5),
    "a damaged net line": ("sartorius-sbi", [*SBI_BLOCK[:2], "N     +   1\x000.25 g  "], [FAILED]),
    "a net line that is cut": ("sartorius-sbi", [*SBI_BLOCK[:2], "N     +   "], [FAILED]),
    "a line and then a block": ("sartorius-sbi", [SBI_NET, *SBI_BLOCK], [(DONE, "22.50"), (DONE, "100.25")]),
    "a caption with a mass": ("ohaus", ["Sample Name: Aspirin 500 mg", RESULT], [(DONE, "49.98")]),
    "a short rule": ("ohaus", [RESULT, "-" * 8], [(DONE, "49.98")]),
    "only a tare": ("sartorius-sbi", SBI_BLOCK[1:2], [FAILED]),
    "a negative net": (
        "ohaus",
        ["    10.00 kg    G  ", "-    2.50 kg    NET", "    12.50 kg    T  "],
        [(DONE, "-2500")],
    ),
    "a rule": ("ohaus", ["      49.98     g    ", "-" * 24], [(DONE, "49.98")]),
    "a restated result": ("ohaus", [RESULT, GROSS, RESULT, TARE] * 3, [(DONE, "49.98")] * 3),
    "quick net lines": ("ohaus", [RESULT] * 4, [(DONE, "49.98")] * 4),
    "result and gross": ("ohaus", [RESULT, GROSS] * 3, [(DONE, "49.98")] * 3),
    "an older header": ("and-standard", ["WT  +123.4567  g"], [(DONE, "123.4567")]),
    "no weight at all": ("and-standard", ["WHAT IS THIS"], [FAILED]),
}


@pytest.fixture(autouse=True)
def links_on_the_fake_clock(monkeypatch):
    class Time:
        monotonic = time = staticmethod(anyio.current_time)

    monkeypatch.setattr(link, "time", Time)


async def press(rig, lines, baud):
    for line in lines:
        await anyio.sleep((len(line) + 2) * 10 / baud)
        rig.transport.far.send(line.encode("latin-1") + b"\r\n")


def variables(result):
    return {each.name: each.value for each in result.variables}


@pytest.mark.parametrize("baud", [300, 1200, 19200])
@pytest.mark.parametrize("case", PRINTOUTS)
@on_fake_clock
async def test_each_press_leaves_one_result_with_its_text(case, baud):
    driver, lines, expected = PRINTOUTS[case]
    async with running(find_driver(driver), acquire="print", line={"baud": baud}) as rig:
        await press(rig, lines, baud)
        found = await results(rig)
        weights = [(each.outcome, variables(each).get("Sample Weight")) for each in found]
        assert weights == [(outcome, grams and Decimal(grams)) for outcome, grams in expected]
        texts = [file for each in found for file in each.files if file.name == "printout.txt"]
        printed = [await rig.instrument.results.read(each, 0, each.size) for each in texts]
        assert b"".join(printed).decode("latin-1").split("\r\n")[:-1] == lines
        assert rig.instrument.health.is_well


@on_fake_clock
async def test_the_tare_of_one_printout_is_not_carried_over_to_the_next():
    async with running(find_driver("sartorius-sbi"), acquire="print") as rig:
        await press(rig, SBI_BLOCK, 1200)
        await anyio.sleep(1)
        await press(rig, [SBI_NET], 1200)
        assert [variables(each).get("Tare Weight") for each in await results(rig)] == [70, None]


@on_fake_clock
async def test_a_press_from_before_the_start_is_not_taken_for_the_sample():
    async with running(find_driver("sartorius-sbi"), acquire="print") as rig:
        await press(rig, SBI_BLOCK, 9600)
        await anyio.sleep(0.05)
        await rig.send(rig.unit.start, StartRequest("Register Weight"))
        await anyio.sleep(2)
        await press(rig, [SBI_NET], 9600)
        found = {each.start.template.id: variables(each)["Sample Weight"] for each in await results(rig)}
        assert found == {"Register Weight": Decimal("22.50"), "Local": Decimal("100.25")}


@pytest.mark.parametrize(
    ("tare", "net", "words"),
    [("20.5", 2, "the gateway subtracted"), ("", Decimal("22.5"), ""), ("jar", None, "no Net Weight")],
)
@on_fake_clock
async def test_the_gateway_subtracts_a_tare_that_the_balance_cannot_take(tare, net, words):
    async with running(find_driver("sartorius-sbi"), acquire="print") as rig:
        await rig.send(rig.unit.start, StartRequest("Register Weight", (KeyValue("Tare", tare),)))
        await press(rig, [SBI_NET], 1200)
        [found] = map(variables, await results(rig))
        assert (found["Sample Weight"], found.get("Net Weight")) == (Decimal("22.5"), net)
        assert words in found["Reason"] and bool(words) == bool(found["Reason"])


@on_fake_clock
async def test_a_check_weight_is_compared_gross():
    task = {"every_days": 1, "check_weight": "170.25", "tolerance": "0.01"}
    async with running(find_driver("sartorius-sbi"), acquire="print", maintenance={"check": task}) as rig:
        await rig.send(rig.instrument.maintenance[0].start)
        await press(rig, SBI_BLOCK, 1200)
        await results(rig)
        assert rig.instrument.maintenance[0].record.value.comment.startswith("Success")


@pytest.mark.parametrize("data", [b"\x80\xf8\x00x\xfe\x80\x1e\xe0", SBI_NET.encode() + b"\r"])
@on_fake_clock
async def test_a_press_with_no_end_of_line_leaves_a_failed_result(data):
    async with running(find_driver("sartorius-sbi"), acquire="print") as rig:
        rig.transport.far.send(data)
        assert [each.outcome for each in await results(rig)] == ["failed"]


@on_fake_clock
async def test_a_block_with_pauses_is_one_printout_and_one_that_is_not_understood_fails_the_waiting_run():
    async with running(find_driver("sartorius-sbi"), acquire="print") as rig:
        await press(rig, SBI_BLOCK, 300)
        await anyio.sleep(2)
        await rig.send(rig.unit.start, StartRequest("Register Weight"))
        await press(rig, ["N     +   1\x000.25 g  "], 9600)
        block, waiting = await results(rig)
        assert variables(block)["Sample Weight"] == Decimal("100.25")
        assert waiting.start.template.id == "Register Weight" and "not understood" in waiting.reason


@pytest.mark.parametrize("order", [1, -1])
@on_fake_clock
async def test_a_live_block_gives_its_tare(order):
    async with running(find_driver("sartorius-sbi"), acquire="listen") as rig:
        for _ in range(2):
            await press(rig, SBI_BLOCK[::order], 9600)
            await anyio.sleep(0.5)
        assert rig.instrument.variables["CurrentWeight tare"].reading.value == 70
