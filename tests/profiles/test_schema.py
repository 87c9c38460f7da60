"""The schema of profiles as an editor uses it: on YAML whose values are typed by their looks."""

import json
import re
from typing import Annotated

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from labgate.config import ConfigError
from labgate.profiles import reading
from labgate.profiles.capabilities import READING, CapabilityKeys
from labgate.profiles.schema import FILE_NAME, profile_schema, schema_text
from labgate.profiles.values import Value
from tests.harness.shared import ROOT
from tests.profiles.support import CATALOGUE, EXAMPLES, HOTPLATE

COMMITTED = (ROOT / "mappings" / FILE_NAME).read_text()
SENSOR = "capabilities: {X: {kind: sensor, value: {ask: X}}}"


def problems(text, schema=None):
    data = json.loads(json.dumps(YAML(typ="safe", pure=True).load(text)))
    errors = Draft202012Validator(schema or json.loads(COMMITTED)).iter_errors(data)
    return [f"{each.json_path}: {each.message}" for each in errors]


def one(keys):
    return f"capabilities: {{X: {{{keys}}}}}"


def test_the_committed_schema_is_current():
    assert schema_text() == COMMITTED, "run `make schema`"
    Draft202012Validator.check_schema(json.loads(COMMITTED))


def test_every_key_is_in_the_manual():
    schema = json.loads(COMMITTED)
    keys = {key for each in (schema, *schema["$defs"].values()) for key in each.get("properties", ())}
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("profiles", "layouts"))
    named = re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", pages)))
    assert keys - set(named) == {"always_stable", "equals"}, "only other spellings may be left out"


def test_every_example_and_built_in_profile_fits():
    paths = [*CATALOGUE.values(), HOTPLATE, *ROOT.glob("mappings/profiles/*.yaml")]
    texts = {path: path.read_text() for path in paths} | dict(enumerate(EXAMPLES))
    assert not {name: found for name, text in texts.items() if (found := problems(text))}


@pytest.mark.parametrize(
    "text",
    [
        f"link: line\nperiod:\nsources: A manual\n{SENSOR}",
        f"link: {{binary: true, reply_length: 8, refusals: '15'}}\n{one('kind: sensor, value: {ask: 10}')}",
        "options: {top: 5}\n" + one("kind: sensor, limits: [0, {top}], value: {ask: X, reply: {}, scale: '{top}/3'}"),
        "options: {at: {type: integer, default: 2}}\n" + one("kind: sensor, value: {holding: '{at}', bit: 4-7}"),
        one("kind: sensor, limits: {min: 0, max: 1}, value: {ask: X, lines: any}, no_reading: [-1, OVER]"),
        one("kind: lid, value: {ask: X, reply: {one_of: ['A{}', 'B{}']}}, states: [shut, open]"),
    ],
)
def test_what_labgate_takes_fits(text, load):
    load(text)
    assert not problems(text)


@pytest.mark.parametrize(
    "text",
    [
        "name: empty",
        "capabilities: {}",
        f"identfy: {{ask: ID}}\n{SENSOR}",
        f"link: {{bawd: 9600}}\n{SENSOR}",
        f"link: {{baud: fast}}\n{SENSOR}",
        f"link: {{baud: 5}}\n{SENSOR}",
        f"link: {{echo: sometimes}}\n{SENSOR}",
        f"link: {{kind: modbus, terminator: CR}}\n{SENSOR}",
        f"link: {{frame: '{{}}{{checksum:02X}}', checksum: {{skipp: 1}}}}\n{SENSOR}",
        f"options: {{size: {{type: big}}}}\n{SENSOR}",
        f"watchdog: {{send: 'WD {{}}'}}\n{SENSOR}",
        one("value: {ask: X}"),
        one("kind: senser, value: {ask: X}"),
        one("kind: sensor"),
        one("kind: sensor, value: {ask: X}, setpoint: {send: 'S{}'}"),
        one("kind: sensor, value: {ask: X, replay: '{}'}"),
        one("kind: sensor, value: {ask: X, holding: 1}"),
        one("kind: sensor, value: {ask: X, scale: tenth}"),
        one("kind: sensor, value: {ask: X, faults: {ask: E, bits: [broken]}}"),
        one("kind: sensor, value: {ask: X}, limits: [1]"),
        one("kind: sensor, value: {holding: 70000}"),
        one("kind: sensor, value: {holding: 1, type: int17}"),
        one("kind: cover, value: {ask: X}, states: {0: closed, 1: ajar}"),
        one("kind: action, send: 'GO {v}', arguments: {V: {limit: [0, 1]}}"),
    ],
)
def test_what_labgate_refuses_does_not_fit(text, load):
    with pytest.raises(ConfigError):
        load(text)
    assert problems(text)


def test_a_new_kind_appears_by_itself(monkeypatch):
    class CounterKeys(CapabilityKeys):
        counts: dict[str, Annotated[Value, READING]]

    monkeypatch.setitem(reading.KINDS, "counter", ("", CounterKeys))
    schema = profile_schema()
    assert not problems(one("kind: counter, counts: {Drops: {ask: D}}"), schema)
    assert problems(one("kind: counter, counts: {Drops: {aks: D}}"), schema)
