import pytest

from labgate_drivers.barcode_scanner.driver import DRIVER
from tests.core.rig import on_fake_clock
from tests.drivers.astm import hear

CASES = {
    "each line end": ([b"007\r007\n", b"A b\r", b"\n\r\n"], {}, ["007", "007", "A b"]),
    "in pieces": ([b"S-", 1.5, b"001\r"], {}, ["S-001"]),
    "a prefix and a suffix": ([b"\x02S-1\x03\r\n", b" S-2\t\r"], {}, ["S-1", "S-2"]),
    "UTF-8": (["\ufeffProbe-µ\r".encode()], {}, ["Probe-µ"]),
    "GS1": ([b"10A\x1d21B\r"], {}, ["10A\u241d21B"]),
    "what looks like a failure": ([b"NG-4\r"], {}, ["NG-4"]),
    "no line end": ([b"S-1", 1, b"S-2", 1], {"line_end": False}, ["S-1", "S-2"]),
}
REFUSED = {
    "line_end: false": ([b"S-0", 3], {}),
    "serial settings": ([b"\xf8\x80\x1b\r"], {}),
    "no text": ([b"S-00\0\r"], {}),
    "longer than 200": ([b"7" * 5000, b" " * 5000, b"1\r"], {}),
    "could not read": ([b"NoRead\r"], {"no_read": "NoRead"}),
}


@pytest.mark.parametrize("case", CASES)
@on_fake_clock
async def test_each_line_is_a_code(case):
    pieces, options, codes = CASES[case]
    heard = await hear(DRIVER, pieces, **options)
    assert (heard.items, heard.answers) == (codes, b"")


@pytest.mark.parametrize("reason", REFUSED)
@on_fake_clock
async def test_what_is_no_code_is_refused_with_its_cause_and_spoils_no_other(reason):
    pieces, options = REFUSED[reason]
    refusal, code = (await hear(DRIVER, [*pieces, b"S-1\r"], **options)).items
    assert reason in refusal.detail and code == "S-1"


@on_fake_clock
async def test_a_code_that_the_loss_of_the_port_cuts_is_not_taken():
    assert (await hear(DRIVER, [b"S-0"], line_end=False)).troubles == ["it is cut short: it was unplugged"]
