"""Every kind of file that people write is read through one decoder, and the same mistakes are named in each."""

import codecs

import pytest

from labgate.config import load_mapping
from labgate.profiles.reading import ProfileFile
from labgate.runtime.capabilities.control.steps import read_script, read_statements
from labgate.sdk import decode_text
from labgate_drivers.haas_serial.nc import read_program
from labgate_drivers.new_era_pump.ppl import read_ppl
from labgate_drivers.watlow_f4 import profile as watlow
from tests.control.test_steps import CONTROLS, FUNCTIONS

MAPPING = """\
instruments:
  Waage-Süd:
    driver: mt-sics
    link: /dev/ttyUSB0
    serial_number: 0012
    # geprüft
"""
PROFILE = """\
link: {kind: line, framing: 7E1}
capabilities:
  Température: {kind: sensor, unit: °C, value: {ask: "T?", reply: "T={}"}}
  # geprüft
"""
SAMPLES = {
    "mapping": (MAPPING, lambda path: load_mapping(path, {})),
    "profile": (PROFILE, lambda path: repr(ProfileFile(path).usual)),
    "ppl": (
        "dia 26.59\nvol µL\nfun rat\nrat 12 mm\nvol 2.5\ndir inf\n; geprüft\n",
        lambda path: read_ppl(path.read_bytes()),
    ),
    "NC": ("%\nO110 (CLÉ)\nG0 X1.5\nM30 (geprüft)\n%\n", lambda path: read_program(path.read_bytes())),
    "sequence": (
        "# 37 °C\nset Temperature to 37\nhold 5 min\n# geprüft\n",
        lambda path: read_script(read_statements(path.read_bytes()), FUNCTIONS, CONTROLS),
    ),
    "chamber profile": (
        "# 85 °C\nramp to 85 in 5 min\nend hold\n# geprüft\n",
        lambda path: watlow.read_profile(path.read_bytes()),
    ),
}
SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "trailing spaces": lambda text: text.replace("\n", "  \t\r\n").encode(),
    "one line in Windows-1252": lambda text: text.encode().replace("geprüft".encode(), "geprüft".encode("cp1252")),
    "joined files": lambda text: b"".join(line.encode("utf-8-sig") for line in text.splitlines(keepends=True)),
    "XMODEM padding": lambda text: text.encode() + b"\x1a" * 40,
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", SAMPLES)
def test_each_kind_of_file_reads_as_the_clean_one(tmp_path, kind, form):
    (text, read), path = SAMPLES[kind], tmp_path / "file.yaml"
    path.write_bytes(text.encode())
    clean = read(path)
    path.write_bytes(SAVED[form](text))
    assert read(path) == clean


def test_each_line_of_a_mixed_file_keeps_its_letters():
    data = codecs.BOM_UTF8 + "Süd\r\n".encode() + "„Gruß“\r\n".encode("cp1252") + "µg".encode()
    assert decode_text(data) == "Süd\n„Gruß“\nµg"


def test_a_sequence_finds_a_name_however_its_accent_was_typed():
    functions, controls = {"Température": FUNCTIONS["Temperature"]}, {"Température": CONTROLS["Temperature"]}
    [step] = read_script(read_statements("set Tempe\u0301rature to 37".encode()), functions, controls).steps
    assert step.name == "Température"


@pytest.mark.parametrize("pasted", ["0012\u200b", "\u202a0012\u202c", '"\u200e0012"'])
def test_invisible_marks_do_not_become_part_of_a_serial_number(mapping, pasted):
    assert mapping.instrument(serial_number=pasted).serial_number == "0012"


@pytest.mark.parametrize(
    ("driver", "options", "understood"),
    [
        ("and-standard", "{tare_command: r}", {"tare_command": "R"}),
        ("eurotherm", "{Scale: DEGF, decimals: '01'}", {"scale": "degF", "decimals": 1}),
        ("huber-pb", "{sensors: Process}", {"sensors": ("process",)}),
        ("julabo", "{generation: Older, sensors: [RETURN]}", {"generation": "older", "sensors": ("return",)}),
    ],
)
def test_a_drivers_choices_are_spelt_as_freely_as_the_mappings(mapping, driver, options, understood):
    assert mapping.instrument(driver=driver, options=options).options.model_dump(exclude_unset=True) == understood


@pytest.mark.parametrize(
    ("right", "wrong", "problem"),
    [
        ("driver: mt", "driver:mt", "3: expected 'key: value', with a colon and a space, not 'driver:mt-sics'"),
        ("driver: mt", "driver = mt", "3: expected 'key: value'"),
        ("link: /", "link:/", "4: expected 'key: value'"),
        ("serial_number: ", "serial_number ", "5: expected 'key: value'"),
        ("Süd:", "Süd", "2: expected 'key: value'"),
        ("    link", "     link", "4: is not indented like the keys beside it"),
        ("    link", "   link", "4: is not indented like the keys beside it"),
        ("    link", "  \tlink", "4: YAML does not allow a tab here"),
        ("0012", "S/N: 0012", "5: a value that holds ': ' needs quotes"),
        ("0012", "{a: T={}}", "5: not valid YAML: expected ',' or '}', but got '{' (put a value that holds { or ["),
        ("instruments", "```yaml\ninstruments", "1: ``` came along"),
    ],
)
def test_a_slip_in_yaml_is_named_on_its_own_line(mapping, right, wrong, problem):
    [found] = mapping.problems(MAPPING.replace(right, wrong))
    assert found.startswith(f"lab.yaml:{problem}")


@pytest.mark.parametrize("date", ["02/03/2026", "2.3.2026", "2 Mar 2026"])
def test_a_date_in_another_order_is_not_guessed(mapping, date):
    [problem] = mapping.instrument_problems(maintenance=f"{{check: {{every_days: 7, last_done: {date}}}}}")
    assert problem.endswith(f"expected a date as year-month-day, such as 2026-03-31, not {date!r}")


@pytest.mark.parametrize("anchored", ["x" * 300_000, "{? " + "x" * 300_000 + " : 1}"], ids=["value", "key"])
def test_aliases_cannot_multiply_a_long_text(mapping, anchored):
    problems = mapping.problems(f"a: &a {anchored}\nb: [*a, *a, *a]")
    assert problems == ["lab.yaml:2: is larger than the limit of 1 MB, with its aliases expanded"]
