"""The pump driver against written conversations, and against its simulator."""

import asyncio
from contextlib import nullcontext
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgate.sdk import Activity, Busy, Garbled, NoReply, OutOfRange, Refused, Step, UnknownStatus
from labgate.sdk.link import Setup
from labgate.sdk.testing import transcript
from labgate_drivers.new_era_pump import protocol
from labgate_drivers.new_era_pump.driver import DRIVER, Pump
from labgate_drivers.new_era_pump.link import PumpLink, PumpOptions
from labgate_drivers.new_era_pump.simulator import PumpSimulator
from tests.drivers.support import chunks

DOSE = "phase\nfun rat\nrat 6 mm\nvol 2\ndir inf\n"
VERSION = "NE1000V3.928"


def basic(*replies):
    return b"".join(b"\x02" + each.encode() + b"\x03" for each in replies)


def conversation(*exchanges, **entry):
    """A reply is its text, several texts that come together, or None."""
    framed = [(command, reply and basic(*reply.split())) for command, reply in exchanges]
    return transcript(DRIVER, framed, **entry)


@pytest.fixture
def short_timeout(monkeypatch):
    monkeypatch.setattr(PumpLink, "timeout", 0.1)


class Bench:
    """The driver joined to its simulator, whose time passes only in `after`."""

    def __init__(self, **options):
        self.simulator = PumpSimulator()
        self.link = PumpLink(self, Setup(address=0, options=PumpOptions(**options)))
        self.pump = Pump(self.link)
        self.link.listener = self.pump.overhear

    async def load(self, text):
        await DRIVER.identify(self.link)
        self.plan = Pump.check(text.encode())
        await self.pump.load(self.plan)

    async def start(self, text):
        await self.load(text)
        self.first = await self.pump.state(None)
        await self.pump.start(self.plan)
        return await self.after(0)

    async def after(self, seconds):
        self.link.feed(self.simulator.step(b"", seconds))
        return await self.pump.state(self.plan)

    def report(self, last):
        groups = self.pump.report(self.plan, self.first, last)
        return {name: group["Infused"].value for name, group in groups.items()}

    async def write(self, data):
        asyncio.get_running_loop().call_soon(self.link.feed, self.simulator.step(data, 0))

    def exclusive(self):
        return nullcontext()


def frames_in(*pieces):
    found, rest = [], b""
    for piece in pieces:
        texts, rest = protocol.split(rest + piece)
        found += texts
    return found


def test_frames_are_those_of_the_manual():
    assert protocol.basic_frame("0") == bytes.fromhex("30 0D")
    assert protocol.safe_frame("0RUN") == bytes.fromhex("02 08 30 52 55 4E 44 07 03")
    assert frames_in(bytes.fromhex("02 30 30 41 3F 52 03 02 07 30 30 49 19 DD 03")) == ["00A?R", "00I"]


@given(st.lists(st.integers(0, 9999), min_size=1, max_size=4), st.lists(st.integers(0, 80), max_size=6), st.booleans())
def test_frames_survive_any_cutting(volumes, cuts, safe):
    texts = [f"00II{each}.W0.000UL" for each in volumes]
    data = b"".join(map(protocol.safe_frame if safe else basic, texts))
    assert frames_in(*chunks(data, cuts)) == texts


def test_a_checksum_may_look_like_stx_or_etx():
    texts = [text for text in (f"00S{each}." for each in range(2000)) if {2, 3} & {*protocol.safe_frame(text)[-3:-1]}]
    assert texts and frames_in(*map(protocol.safe_frame, texts)) == texts


def test_no_changed_bit_of_a_safe_frame_gives_a_reply():
    frame = protocol.safe_frame("00II1.250W0.000ML")
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert not any(map(protocol.parse, frames_in(damaged))), damaged


def test_noise_costs_only_its_own_frame():
    replies = filter(None, map(protocol.parse, frames_in(b"\xff00I\x03\x0200W" + basic("00S"))))
    assert [each.status for each in replies] == ["S"]


async def test_connecting_only_asks_and_passes_over_other_pumps_and_late_replies():
    async with conversation(("VER", "07A?R"), ("VER", f"01SNE500V1.0 07I 07S{VERSION}"), address=7) as rig:
        nameplate = await rig.identify()
    assert (nameplate.model, nameplate.software) == ("NE1000", "3.928")


async def test_a_load_is_written_ended_and_read_back():
    written = ["PHN1", "FUNRAT", "RAT6MM", "VOL2", "DIRINF", "PHN2", "FUNSTP"]
    async with conversation(
        *[("", "00P"), ("STP", "00S"), ("DIA26.59", "00S"), ("DIS", "00SI0.000W0.000UL"), ("VOLML", "00S")],
        *[(each, "00S") for each in written],
        *[("DIA", "00S26.59"), ("PHN1", "00S"), ("FUN", "00SRAT"), ("RAT", "00S6.000MM"), ("VOL", "00S2.000ML")],
        *[("DIR", "00SINF"), ("PHN2", "00S"), ("FUN", "00SSTP")],
        *[(each, "00S") for each in ("PHN1", "CLDINF", "CLDWDR")],
    ) as rig:
        await rig["Pump"].load(Pump.check(f"dia 26.59\n{DOSE}".encode()))


async def test_a_running_pump_is_not_loaded():
    async with conversation(("", "00T")) as rig:
        with pytest.raises(Busy):
            await rig["Pump"].load(Pump.check(DOSE.encode()))


@pytest.mark.parametrize(
    "exchanges",
    [
        pytest.param([("", "00I"), ("STP", "00P"), ("STP", "00S")], id="running"),
        pytest.param([("", "00P"), ("STP", "00S")], id="paused"),
        pytest.param([("", "00U"), ("STP", None), ("VER", f"00P{VERSION}"), ("STP", "00S")], id="lost reply"),
        pytest.param([("", "00I"), ("STP", "00I?IGN"), ("", "00I"), ("STP", "00P"), ("STP", "00S")], id="ignored"),
    ],
)
async def test_stop_goes_by_the_status(exchanges, short_timeout):
    async with conversation(*exchanges) as rig:
        await rig["Pump"].stop()


async def test_a_stp_that_was_not_answered_is_not_sent_again(short_timeout):
    async with conversation(("", "00I"), ("STP", None), ("VER", f"00I{VERSION}")) as rig:
        with pytest.raises(NoReply):
            await rig["Pump"].stop()


async def test_hold_never_cancels_and_unhold_never_starts():
    async with conversation(("", "00P"), ("", "00S")) as rig:
        await rig["Pump"].hold()
        with pytest.raises(Refused):
            await rig["Pump"].unhold()


@pytest.mark.parametrize("error", ["?IGN", "?COM"])
async def test_a_poll_that_the_pump_missed_is_asked_again(error):
    async with conversation(("DIS", f"00I{error}"), ("DIS", "00WI1000.W2.5UL"), ("PHN", "00W03")) as rig:
        state = await rig["Pump"].state(None)
    assert (state.values, state.step) == ({"Infused": 1, "Withdrawn": Decimal("0.0025")}, Step(3, "Withdrawing"))


async def test_a_pump_that_does_not_tell_its_phase_is_followed_all_the_same(short_timeout):
    early, late = ("DIS", "00II1.000W0.000ML"), ("DIS", "00II1.100W0.000ML")
    async with conversation(early, ("PHN", None), ("VER", f"00I03 00I{VERSION}"), late, late) as rig:
        for _ in range(2):
            state = await rig["Pump"].state(None)
            assert (state.activity, state.values["Infused"], state.step) == (Activity.RUNNING, Decimal("1.1"), None)


@pytest.mark.parametrize(("reply", "named"), [("00ZI1.000W0.000ML", "'Z'"), ("00SI1.000W0.000OZ", "'OZ'")])
async def test_an_unknown_status_or_unit_is_named(reply, named):
    async with conversation(("DIS", reply)) as rig:
        with pytest.raises(UnknownStatus, match=named):
            await rig["Pump"].state(None)


async def test_a_pump_in_an_unknown_status_is_stopped_and_not_loaded():
    async with conversation(("", "00Z"), ("", "00Z"), ("STP", "00P"), ("STP", "00S")) as rig:
        with pytest.raises(Busy, match="unknown status"):
            await rig["Pump"].load(Pump.check(DOSE.encode()))
        await rig["Pump"].stop()


async def test_an_unknown_alarm_is_an_alarm():
    async with conversation(("DIS", "00A?H"), ("VER", f"00S{VERSION}"), ("DIS", "00SI0.000W0.000ML")) as rig:
        assert "alarm 'H'" in (await rig["Pump"].state(None)).alarm


async def test_settings_and_a_volume_with_its_unit_reach_the_pump():
    bench = Bench()
    await bench.start("DIA 26.59\nTRGFT\nAL 0\nPF 0\n" + DOSE.replace("vol 2", "VOL 10 UL"))
    assert {"0TRGFT", "0AL0", "0PF0"} <= set(bench.simulator.heard)
    assert (await bench.after(1)).values["Infused"] == Decimal("0.01")


async def test_totals_that_do_not_parse_are_no_values():
    async with conversation(("DIS", "00SI1.0W")) as rig:
        with pytest.raises(Garbled):
            await rig["Pump"].state(None)


async def test_an_alarm_in_the_middle_of_a_poll_comes_once_with_the_final_totals():
    stalled = "DIS", "00PI0.300W0.000ML"
    async with conversation(
        *[("DIS", "00II0.250W0.000ML"), ("PHN", "00A?S"), ("VER", "00A?S"), ("VER", f"00P{VERSION}")],
        *[("PHN", f"00P{VERSION} 00P01"), stalled, stalled],
    ) as rig:
        state = await rig["Pump"].state(None)
        assert ("stalled" in state.alarm, state.values["Infused"]) == (True, Decimal("0.3"))
        assert not (await rig["Pump"].state(None)).alarm


async def test_a_version_that_is_left_over_answers_no_command():
    async with conversation(("", f"00P{VERSION} 00S")) as rig:
        with pytest.raises(Refused):
            await rig["Pump"].unhold()


@pytest.mark.parametrize(
    ("sent", "stored"),
    [
        *[("DIA26.59", "DIA26.5"), ("RAT6MM", "RAT6MH"), ("RAT6MM", "RAT5MM"), ("VOL2", "VOL0")],
        *[("DIRINF", "DIRWDR"), ("FUNPAS5", "FUNPAS50"), ("FUNSTP", "FUNLPE"), ("PHN2", "PHN1")],
    ],
)
async def test_any_value_that_is_stored_wrongly_fails_the_load(sent, stored):
    bench = Bench()
    bench.simulator.mishear(sent, stored)
    with pytest.raises(Refused, match="the load differs"):
        await bench.load(f"dia 26.59\n{DOSE}phase\nfun pas 5")


async def test_a_rate_that_the_bore_does_not_allow_is_the_pumps_to_refuse():
    with pytest.raises(OutOfRange, match="RAT6MM"):
        await Bench().load(f"dia 4.7\n{DOSE}")


_directions = st.sampled_from(["inf", "wdr", "stk"])
_volumes = st.integers(1, 999).map(lambda each: Decimal(each) / 100)
_simple = st.one_of(
    st.builds(
        "phase\nfun rat\nrat {}\nvol {}\ndir {}\n".format,
        st.sampled_from(["2 mm", "90 mh", "750 um"]),
        _volumes,
        _directions,
    ),
    st.builds(
        "phase\nfun {}\nrat 0.001\nvol {}\ndir {}\n".format, st.sampled_from(["inc", "dec"]), _volumes, _directions
    ),
    st.sampled_from(["pas 7", "pas 0.5", "bep", "out 1", "cld"]).map("phase\nfun {}\n".format),
)
_bodies = st.lists(_simple, min_size=1, max_size=2).map("".join)
for _ in range(2):
    _loops = st.builds("phase\nfun lps\n{}phase\nfun lop {}\n".format, _bodies, st.integers(1, 4))
    _bodies = st.lists(_simple | _loops, min_size=1, max_size=2).map("".join)
_endings = st.sampled_from(["", "phase\nfun lop 2\n", f"phase\nfun jmp end\n{DOSE}phase end\nfun stp\n"])


@settings(max_examples=100)
@given(st.sampled_from(["", "dia 14\n", "dia 20\nvol ul\n"]), _bodies, _endings, st.booleans())
async def test_the_forecast_is_what_the_simulator_does(header, body, ending, safe_mode):
    bench = Bench(safe_mode=safe_mode)
    going = await bench.start(header + DOSE + body + ending)
    bench.simulator.time_scale = 1e7
    last, job = await bench.after(1), bench.plan.content
    assert (last.activity, last.alarm) == (Activity.IDLE, "")
    assert job.forecast.seconds == pytest.approx(float(bench.simulator.drive.elapsed))
    assert [each * 1000 for each in job.planned.values()] == list(bench.simulator.drive.totals.values())
    assert bench.pump.ending(bench.plan, going, last).complete


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(DOSE, 19.9), (DOSE, 0), (DOSE.replace("vol 2", "vol 0"), 500), (f"{DOSE}phase\nfun jmp 1", 40)],
)
async def test_a_cancel_between_two_polls_is_not_taken_for_the_end(text, seconds):
    bench = Bench()
    await bench.start(text)
    going = await bench.after(seconds)
    bench.simulator.cancel()
    assert not bench.pump.ending(bench.plan, going, await bench.after(0)).complete


async def test_totals_that_would_outgrow_microlitres_are_counted_in_millilitres():
    bench = Bench()
    going = await bench.start("dia 14\nphase\nfun rat\nrat 6 mm\nvol 5000\ndir inf\nphase\nfun lop 3")
    last = await bench.after(1000)
    assert bench.pump.ending(bench.plan, going, last).complete
    assert bench.report(last) == {"Dispensed": 15, "Totals": 15, "Planned": 15}


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("dia 14\nphase\nfun rat\nrat 6 mm\nvol 500.5\ndir inf\nphase\nfun lop 30", id="past four digits"),
        pytest.param(f"{DOSE}phase\nfun cld\n{DOSE}", id="cleared"),
    ],
)
async def test_totals_that_miss_part_of_the_run_are_not_called_dispensed(text):
    bench = Bench()
    going = await bench.start(text)
    last = await bench.after(1000)
    assert bench.pump.ending(bench.plan, going, last).complete
    assert set(bench.report(last)) == {"Totals", "Planned"}


async def test_a_reset_whose_alarm_was_lost_shows_in_the_totals():
    bench = Bench()
    await bench.start(DOSE)
    going = await bench.after(5)
    bench.simulator.power_cycle()
    bench.simulator.step(b"\r", 0)
    last = await bench.after(0)
    assert "may have lost power" in bench.pump.ending(bench.plan, going, last).reason
    assert "Dispensed" not in bench.report(last)


async def test_a_second_start_is_not_taken_for_the_same_run():
    bench = Bench()
    before = await bench.start(DOSE)
    assert bench.pump.continues(bench.plan, before, await bench.after(5))
    await bench.after(60)
    bench.simulator.press_start_stop()
    assert not bench.pump.continues(bench.plan, before, await bench.after(5))


async def test_numbers_that_no_pump_could_show_are_not_served():
    totals = ("DIS", "00II1.000W0.000ML")
    async with conversation(("DIS", f"00II{'9' * 400}W0.000ML"), totals, ("PHN", "00I" + "9" * 12)) as rig:
        with pytest.raises(Garbled):
            await rig["Pump"].state(None)
        assert (await rig["Pump"].state(None)).step is None
