"""The version, the tables and the plain readings are alicatlib's captures. Writes, flags and totals are constructed."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, Garbled, NoReading, Refused
from labgate.sdk.testing import transcript

ALICAT = find_driver("alicat")
CONTROLLER = "A +014.62 +021.89 +000.00 +000.00 +078.95     N2"
METER = "A +14.633 +022.97 -00.034 -00.034    Air"
OLDER_TABLE = [
    "A  D00 NAME_______ TYPE_____ MinVal_  MaxVal_  UNITS__",
    "A  D02 Pressure    signed    +000.00  +160.00     PSIA",
    "A  D03 Temperature signed    -010.00  +050.00        C",
    "A  D05 Mass        signed    +0000.0  +0500.0     SCCM",
    "A  D06 SetPoint    signed    +0000.0  +0500.0     SCCM",
]
SETPOINT, GAS = "037 Mass Flow Setpt            s decimal     7/2 012 02 SCCM", "703 Gas      string          6"


def table(unit="012 02 SCCM", sixth=SETPOINT):
    return [
        "A D00 ID_ NAME______________________ TYPE_______ WIDTH NOTES___________________",
        "A D02 002 Abs Press                  s decimal     7/2 010 02 PSIA",
        "A D03 003 Flow Temp                  s decimal     7/2 002 02 `C",
        f"A D05 005 Mass Flow                  s decimal     7/2 {unit}",
        f"A D06 {sixth}",
        "",
    ]


async def read(line, columns, *names, **options):
    async with transcript(ALICAT, [("A", line), ("A??D*", columns)], options=options) as rig:
        rig.link.cycle_began = 0
        return [await rig[name].read() for name in names]


async def test_connecting_only_asks_for_the_version():
    async with transcript(ALICAT, [("BVE", "B   8v17.0-R23 Nov 27 2019,15:28:45")], address="B") as rig:
        assert (await rig.identify()).software == "8v17.0-R23"


@pytest.mark.parametrize(
    ("line", "columns", "expected"),
    [
        (CONTROLLER, table(), "0 78.95 14.62 21.89"),
        (CONTROLLER, table("007 02 SLPM"), "0 78950 14.62 21.89"),
        (CONTROLLER, "?", "0 78.95 14.62 21.89"),
        ("A +014.52 +021.50 +0000.1 +0000.2 0116.3      N2", OLDER_TABLE, "0.2 116.3 14.52 21.5"),
    ],
)
async def test_a_controller_is_read_in_the_units_of_its_table(line, columns, expected):
    flow, *others = await read(line, columns, "MassFlow", "Pressure", "Temperature")
    assert [flow.value, flow.setpoint, *others] == [*map(Decimal, expected.split())]


@pytest.mark.parametrize(("unit", "flow"), [("sccm", "-34"), ("slpm", "-0.034"), ("none", "-0.034")])
async def test_a_meter_has_no_setpoint(unit, flow):
    columns = table("007 02 SLPM", GAS)
    said = await read(METER, columns, "MassFlow", "Pressure", type="meter", unit=unit)
    assert said == [Decimal(flow), Decimal("14.633")]


async def test_a_flag_spoils_only_what_it_concerns():
    flow, pressure = await read(f"{CONTROLLER} LCK MOV", table(), "MassFlow", "Pressure")
    assert (flow.value, pressure) == (NoReading(Fault.OVERLOAD, "over range"), Decimal("14.62"))


@pytest.mark.parametrize("line", [METER, CONTROLLER.replace("A", "B")])
async def test_a_meter_or_another_address_does_not_pass_for_the_controller(line):
    async with transcript(ALICAT, [("A", line)]) as rig:
        with pytest.raises(Garbled):
            await rig["MassFlow"].read()


async def test_a_totaliser_needs_its_option():
    line = "A +014.62 +021.89 +010.00 +009.90 +010.00 +00123.4     N2"
    [flow] = await read(line, table(), "MassFlow")
    assert isinstance(flow.value, NoReading)
    flow, total = await read(line, table(), "MassFlow", "Total", totaliser=True)
    assert (flow.value, flow.setpoint, total) == (Decimal("9.9"), 10, Decimal("123.4"))


@pytest.mark.parametrize(("unit", "sent"), [("012 02 SCCM", "AS 75"), ("007 02 SLPM", "AS 0.075")])
async def test_a_setpoint_is_written_in_the_instruments_unit(unit, sent):
    async with transcript(ALICAT, [("A??D*", table(unit)), (sent, CONTROLLER)]) as rig:
        await rig["MassFlow"].write_setpoint(Decimal(75))


async def test_one_that_controls_pressure_gets_no_flow_as_its_setpoint():
    columns = table(sixth="034 Abs Press Setpt            s decimal     7/2 010 02 PSIA")
    async with transcript(ALICAT, [("A??D*", columns)]) as rig:
        with pytest.raises(Refused, match="no setpoint for mass flow"):
            await rig["MassFlow"].write_setpoint(Decimal(75))
    [flow] = await read(CONTROLLER, columns, "MassFlow")
    assert flow.setpoint is None


async def test_a_unit_that_is_changed_at_the_panel_is_noticed_with_the_next_reading():
    in_litres = [("A", CONTROLLER.replace("+078.95", "+000.08")), ("A??D*", table("007 02 SLPM"))]
    async with transcript(ALICAT, [("A", CONTROLLER), ("A??D*", table()), *in_litres, *in_litres]) as rig:
        assert [(await rig["MassFlow"].read()).setpoint for _ in range(2)] == [Decimal("78.95"), 80]


@pytest.mark.parametrize("damaged", ["?", table()[:3]])
async def test_the_options_unit_does_not_stand_in_for_one_that_was_lost(damaged):
    wire = [("A", METER), ("A??D*", table("007 02 SLPM", GAS)), ("A", METER), ("A??D*", damaged)]
    async with transcript(ALICAT, wire, options={"type": "meter"}) as rig:
        assert await rig["MassFlow"].read() == -34
        assert isinstance(await rig["MassFlow"].read(), NoReading)


async def test_a_stop_does_not_wait_for_the_table():
    async with transcript(ALICAT, [("AS 0", CONTROLLER)]) as rig:
        await rig["MassFlow"].write_setpoint(Decimal(0))
