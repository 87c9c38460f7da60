"""The replies are those of labmcp's emulator, or constructed in their form."""

from decimal import Decimal

import pytest

from labgate.config import find_driver
from labgate.sdk import Fault, NoReading
from labgate.sdk.testing import transcript

TPG = find_driver("pfeiffer-tpg")


def talk(*exchanges, first=(), **options):
    """With no data, the mnemonic is refused."""
    steps = [*first]
    for mnemonic, data in exchanges:
        steps += [(mnemonic, b"\x06\r\n"), (b"\x05", f"{data}\r\n".encode())] if data else [(mnemonic, b"\x15\r\n")]
    return transcript(TPG, steps, options=options)


@pytest.mark.parametrize(("said", "model"), [("TPG362,PTG28290,44990000,010400,010100", "TPG362"), (None, "")])
async def test_connecting_ends_the_stream_and_a_26x_has_no_name(said, model):
    stream = ("\x03", b"0,7.9100E-05,0,2.4000E-02\r\n\x15\r\n")
    async with talk(("PNR", "010400"), ("AYT", said), first=[stream]) as gauges:
        nameplate = await gauges.identify()
        assert (nameplate.model or "", nameplate.software) == (model, "010400")


@pytest.mark.parametrize(
    ("unit", "mbar"), [("0", 7.91e-5), ("1", 1.0546e-4), ("2", 7.91e-7), ("3", 1.0546e-7), ("4", 7.91e-5)]
)
async def test_each_unit_of_the_panel_becomes_mbar(unit, mbar):
    async with talk(("PR1", "0,7.9100E-05"), ("UNI", unit)) as gauges:
        assert float(await gauges["Pressure1"].read()) == pytest.approx(mbar, rel=1e-4)


@pytest.mark.parametrize(
    ("said", "unit", "fault"),
    [
        ("1,5.0000E-04", "0", Fault.UNDERLOAD),
        ("2,1.0000E+03", "0", Fault.OVERLOAD),
        ("4,0.0000E+00", "0", Fault.SENSOR),
        ("5,2.0000E-2", "0", Fault.SENSOR),
        ("7,2.0000E-2", "0", Fault.ERROR),
        ("0,4.3400E+00", "5", Fault.WRONG_UNIT),
    ],
)
async def test_a_number_with_a_status_or_in_volts_is_no_pressure(said, unit, fault):
    async with talk(("PR2", said), ("UNI", unit)) as gauges:
        reading = await gauges["Pressure2"].read()
        assert isinstance(reading, NoReading) and reading.fault is fault


async def test_the_option_gives_the_channels_and_a_missing_one_has_no_value():
    assert [*TPG.capabilities_for(TPG.options())] == ["Pressure1", "Pressure2"]
    async with talk(("PR3", "0,1.0000E+03"), ("UNI", "4"), ("PR6", None), ("UNI", "4"), channels=6) as gauges:
        assert [await gauges["Pressure3"].read(), await gauges["Pressure6"].read()] == [Decimal(1000), None]
