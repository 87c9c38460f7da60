"""Files as people save and type them, and files that are no mapping at all."""

import codecs
import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from labgate.config import ConfigError, InstrumentConfig, MappingConfig, ServerConfig
from labgate.sdk import Line
from labgate.yamlfile.documents import MAX_BYTES, MAX_DEPTH

SITE = """\
# Wägeraum
server: {port: 4841, insecure: true}
instruments:
  Waage-Süd:
    driver: mt-sics
    link: /dev/ttyUSB0
    line:
      baud: 2400
    unit: µg
    nameplate: {manufacturer: "Müller & Söhne"}
"""

SAVED = {
    "UTF-8 with BOM": SITE.encode("utf-8-sig"),
    "two BOMs": codecs.BOM_UTF8 + SITE.encode("utf-8-sig"),
    "UTF-16 LE": codecs.BOM_UTF16_LE + SITE.encode("utf-16-le"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + SITE.encode("utf-16-be"),
    "UTF-16 LE without BOM": SITE.encode("utf-16-le"),
    "UTF-16 BE without BOM": SITE.encode("utf-16-be"),
    "Windows-1252": SITE.encode("cp1252"),
    "Windows-1252 after a BOM": codecs.BOM_UTF8 + SITE.encode("cp1252"),
    "an accent as two characters": SITE.replace("Süd", "Su\u0308d"),
    "CRLF": SITE.replace("\n", "\r\n"),
    "CR": SITE.replace("\n", "\r").encode(),
    "Ctrl-Z": SITE + "\x1a",
    "no last newline": SITE.rstrip(),
    "trailing blanks": SITE.replace("\n", " \t\n"),
    "no-break spaces": SITE.replace(" ", "\xa0"),
    "document markers": f"---\n{SITE}...\n---\n",
    "tab after a colon": SITE.replace(": ", ":\t"),
    "tab before a comment": SITE.replace("\n", "\t# note\n\t# more\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_how_a_file_is_saved_changes_nothing(mapping, form):
    site = mapping.load(SAVED[form])
    assert site == mapping.load(SITE)
    assert site.instruments["Waage-Süd"].nameplate.manufacturer == "Müller & Söhne"


def test_lines_are_counted_alike_in_every_encoding(mapping):
    [problem] = mapping.problems(SITE.replace("baud", "buad").replace("\n", "\r\n").encode("utf-16"))
    assert problem.startswith("lab.yaml:8: ")


def test_letter_case_matters_only_in_names_paths_and_texts(mapping):
    site = mapping.load("""
        SERVER: {Insecure: TRUE}
        Instruments:
          Bench: {Driver: MT-SICS, LINK: /dev/ttyS0, Acquire: Poll, Unit: KG, After_Run: WAIT,
                  Line: {Framing: 7-e-1, Flow: RTS/CTS}}
    """)
    balance = site.instruments["Bench"]
    assert site.server.insecure
    assert (str(balance.link), balance.acquire, balance.unit, balance.after_run) == ("/dev/ttyS0", "poll", "kg", "wait")
    assert balance.serial_line == Line(9600, "7E1", "rtscts")


@pytest.mark.parametrize("baud", ["2400", "'2400'", '" 2400 "', "02400", "2400.0", "+2400"])
def test_a_number_may_be_quoted_and_is_never_octal(mapping, baud):
    assert mapping.instrument(line=f"{{baud: {baud}}}").line.baud == 2400


@pytest.mark.parametrize("text", ["0012345", "1e3", "1.10", "0x1F", "no", "true", "2024-01-02", "12:30"])
def test_a_text_is_kept_as_it_is_written(mapping, text):
    assert mapping.instrument(serial_number=text).serial_number == text


def test_json_escapes_are_read(mapping):
    assert mapping.instrument(serial_number=json.dumps("é\U0001d400")).serial_number == "é\U0001d400"


def test_a_framing_is_not_a_number(mapping):
    assert mapping.instrument(line="{framing: 7E1}").line.framing == "7E1"


def test_a_tab_as_indentation_is_named(mapping):
    assert mapping.problems("server:\n\tport: 1") == ["lab.yaml:2: YAML does not allow a tab here: use spaces"]


@pytest.mark.parametrize(("key", "value"), [("link", "\u201c/dev/ttyS0\u201d"), ("serial_number", "\u2018B1\u2019")])
def test_a_word_processors_quotes_do_not_become_part_of_a_value(mapping, key, value):
    [problem] = mapping.instrument_problems(**{key: value})
    assert problem.startswith("lab.yaml:3: ") and "straight quotes" in problem


def test_an_entry_can_build_on_another(mapping):
    site = mapping.load("""
        instruments:
          a: &usual {driver: mt-sics, link: a, unit: mg}
          b: {<<: *usual, link: b}
    """)
    assert (site.instruments["b"].link.name, site.instruments["b"].unit) == ("b", "mg")


def test_size_is_limited(mapping):
    fits = b"server: {}\n".ljust(MAX_BYTES, b"\n")
    assert mapping.load(fits).instruments == {}
    assert mapping.problems(fits + b"\n") == ["lab.yaml: is larger than the limit of 1 MB"]


@pytest.mark.parametrize(
    "text",
    [
        "server: " + "[" * 5000,
        "".join(f"{' ' * depth}a:\n" for depth in range(MAX_DEPTH + 2)),
        "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} {'[' * 15}*a{n}{']' * 15}\n" for n in range(75)),
    ],
    ids=["brackets", "indentation", "aliases"],
)
def test_depth_is_limited(mapping, text):
    [problem] = mapping.problems(text)
    assert f"deeper than the limit of {MAX_DEPTH} levels" in problem


def test_aliases_cannot_multiply_without_limit(mapping):
    text = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(10))
    [problem] = mapping.problems(text)
    assert "limit of 50,000 values" in problem


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("server: &self {web: *self}", 1),
        ('\n\na: "\\UFFFFFFFF"', 3),
        ('server: {}\n"\\ud800": "\\ud800"', 2),
        ("%YAML 1.3\n---\na: b", 1),
        ("a: 1\n# \u2028\x85\u2029\nb: [", 3),
        ("a: 1\nb: \x07", 2),
        ("server:\n  port: " + "9" * 5000, 2),
        (b"PK\x03\x04\x00\x00", 1),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_odd_content_is_a_problem_with_a_line(mapping, content, line):
    problems = mapping.problems(content.encode() if isinstance(content, str) else content)
    assert problems[-1].startswith(f"lab.yaml:{line}: ")


def loads_or_is_refused(mapping, content):
    try:
        json.dumps(mapping.load(content).model_dump(mode="json"))
    except ConfigError as error:
        for problem in str(error).split("\n"):
            assert re.match(rf"{re.escape(str(mapping.path))}:\d+: ", problem)
            assert problem.isprintable()


in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
SYNTAX = [*"\n\t :-?[]{},#&*!|>'\"%@\\\0\x85\u2028\ufeff", "&a ", "*a", "<<: ", "---\n", "!!set ", "\\u", "%TAG ", ""]
edits = st.tuples(st.integers(0, len(SITE)), st.integers(0, 8), st.sampled_from(SYNTAX) | st.text(max_size=3))

words = st.sampled_from(["mt-sics", "tcp://", "tcp://[", "tcp://a:1", "~/", "1e999", "-0", "print", "\ud800", "a\nb"])
keys = st.sampled_from(
    [*MappingConfig.model_fields, *ServerConfig.model_fields, *InstrumentConfig.model_fields, "baud"]
)
values = st.recursive(
    st.none() | st.integers() | st.floats() | words | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys | words, inner, max_size=3),
    max_leaves=4,
)
sections = st.dictionaries(keys, values, max_size=3)


@in_one_folder
@given(st.lists(edits, min_size=1, max_size=4))
def test_damaged_text_raises_only_config_error(mapping, changes):
    text = SITE
    for at, cut, inserted in changes:
        text = text[:at] + inserted + text[at + cut :]
    loads_or_is_refused(mapping, text.encode())


@in_one_folder
@given(sections, sections)
def test_any_value_under_any_key_raises_only_config_error(mapping, top, entry):
    site = {"instruments": {"b": {"driver": "mt-sics", "link": "port"} | entry}} | top
    loads_or_is_refused(mapping, json.dumps(site).encode())


@in_one_folder
@given(st.binary(max_size=40))
def test_any_bytes_raise_only_config_error(mapping, content):
    loads_or_is_refused(mapping, content)


@pytest.mark.parametrize("link", ["dev/balance", "ttyUSB0"])
def test_a_relative_link_may_look_like_a_device_and_be_missing(mapping, tmp_path, link):
    assert mapping.instrument(link=link).link == tmp_path / link


def test_the_address_of_a_container_service_is_no_misspelt_variable(mapping):
    assert mapping.load(SITE, LABGATE_SERVER_PORT="tcp://10.0.0.1:4840").server.port == 4841
    assert "did you mean LABGATE_SERVER__PORT?" in mapping.problems(SITE, LABGATE_SERVER_PORT="4840")[0]
