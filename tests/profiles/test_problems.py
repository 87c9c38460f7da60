import random
import re
from contextlib import suppress

import pytest

from labgate.config import ConfigError
from labgate.profiles.units import unit_named
from labgate.sdk.units import UNITS
from tests.profiles.support import EXAMPLES, HOTPLATE


def test_all_mistakes_come_together(load, tmp_path):
    with pytest.raises(ConfigError) as caught:
        load("""
            nme: oven
            link: {kind: modbsu, baud: fast}
            capabilities:
              A: {kind: sensr}
              B:
                kind: controller
                unit: degCC
                value: {holdng: 1}
                setpoint: {holding: 2, type: imt16}
        """)
    assert str(caught.value).replace(f"{tmp_path}/", "").split("\n") == [
        "p.yaml:1: nme: unknown key; did you mean 'name'?",
        "p.yaml:2: link.baud: should be a valid integer, not 'fast'",
        "p.yaml:2: link.kind: 'modbsu' is not allowed; did you mean 'modbus'?",
        "p.yaml:4: capabilities.A.kind: 'sensr' is not allowed; did you mean 'sensor'?",
        "p.yaml:7: capabilities.B.unit: 'degCC' is no known unit (leave it out for none); did you mean 'degC'?",
        "p.yaml:8: capabilities.B.value.holdng: unknown key; did you mean 'holding'?",
        "p.yaml:9: capabilities.B.setpoint.type: 'imt16' is not allowed; did you mean 'int16'?",
    ]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("value: {ask: Q}", "needs a 'kind'"),
        ("kind: sensor, value: {ask: Q, reply: PV}", "needs {} where the value stands"),
        ("kind: sensor, value: {ask: Q, reply: '{} {}'}", "has a field twice"),
        ("kind: sensor, value: {ask: Q, reply: '{*}{}'}", "nothing between them"),
        ("kind: sensor, value: {ask: Q, reply: '{valeu}'}", "as in 'field: valeu'"),
        ("kind: sensor, value: {ask: Q, reply: '{} {unit}'}", "write {*}"),
        ("kind: sensor, value: {ask: 'Q{}'}", "no value to put"),
        ('kind: sensor, value: {ask: "Q\\r"}', "leave the line ending out"),
        ("kind: sensor, value: {ask: Q, send: 'S{}'}", "'send' has no meaning"),
        ("kind: sensor, value: {ask: Q}, limits: [5, 1]", "the lowest value, then the highest"),
        ("kind: controller, setpoint: {ask: Q, send: 'S {0.__class__}'}", "is no field"),
        ("kind: controller, setpoint: {ask: Q, send: 'S {:>999999}'}", "no known format"),
        ("kind: controller, setpoint: {ask: Q, send: S}", "needs {} where the value goes"),
        ("kind: controller, setpoint: {ask: Q, send: 'S{:d}'}, resolution: 0.5", "multiple of 1"),
        ("kind: switch, switch: {send_on: A}", "both 'send_on' and 'send_off'"),
        ("kind: switch, switch: {send: 'A{}'}", "nothing is asked"),
        ("kind: switch, switch: {discrete: 0}", "can be written"),
        ("kind: controller, setpoint: {input: 0}", "cannot be written"),
        ("kind: sensor, value: {holding: 0, coil: 0}", "exactly one of"),
        ("kind: sensor, value: {holding: 65535, type: int32}", "beyond address 65535"),
        ("kind: sensor, value: {holding: 0, bit: 16}", "has no bit 16"),
        ("kind: sensor, value: {holding: 0, scale: 0}", "cannot be 0"),
        ("kind: sensor, value: {holding: 0, scale: '0,1'}", "with a point"),
        ("kind: sensor, value: {holding: 0, no_reading: 99999}", "no number that this holding can hold"),
        ("kind: sensor, value: {coil: 0}, states: [A, B, C]", "has two states"),
        ("kind: scale, value: {holding: 0}, unit: mL", "'unit' of mass"),
        ("kind: scale, value: {holding: 0}, unit: g, tare: {holding: 1}", "needs 'write'"),
    ],
)
def test_a_mistake_is_named(one, keys, said):
    with pytest.raises(ConfigError, match=rf"p\.yaml:\d: capabilities.*{re.escape(said)}"):
        one(keys)


def test_refusals_that_are_no_texts_are_named(load):
    with pytest.raises(ConfigError, match=r"link\.refusals"):
        load("{link: {refusals: [{ERR: busy}]}, capabilities: {X: {kind: sensor, value: {ask: X}}}}")


def test_units_as_people_spell_them():
    spellings = {
        "degC": "°C ºC ℃ C Celsius deg_C",
        "rpm": "RPM 1/min",
        "uS/cm": "µS/cm μs/cm",
        "mL/min": "ml/min",
        "g": "grams",
    }
    for unit, each in spellings.items():
        assert set(map(unit_named, each.split())) == {unit}
    assert [unit_named(unit) for unit in UNITS] == list(UNITS)
    for other in ("mPa", "mM", "nM", "S", "gr", "MW", "mohm", "psig"):
        with pytest.raises(ValueError, match="no known unit"):
            unit_named(other)


PIECES = [
    *[
        "~",
        "[]",
        "{}",
        "[[1], {a: b}]",
        "{a: [1]}",
        '""',
        '" "',
        '"{"',
        '"{*}"',
        '"{} {unit}"',
        '"{:.9f}"',
        '"\\0"',
        "€",
    ],
    *["0", "-1", "1.5", "65535", "1e99", "1e-99", "0xFFFFFFFF", "nan", "true", "always", "float32", "modbus", "line"],
    *[
        "scale",
        "switch",
        "sensor",
        "value",
        "bit",
        "coil",
        "states",
        "stable",
        "no_reading",
        "on_value",
        "send",
        "expect",
    ],
]


def test_only_config_errors_come_out_and_what_loads_can_be_simulated(load):
    chance, loaded = random.Random(1), 0
    for _ in range(400):
        parts = re.split(r'("[^"]*"|\{[^{}"]*\}|[\w.-]+)', chance.choice([HOTPLATE.read_text(), *EXAMPLES]))
        for _ in range(chance.choice([1, 1, 2])):
            parts[chance.randrange(1, len(parts), 2)] = chance.choice(chance.choice([PIECES, parts[1::2]]))
        with suppress(ConfigError):
            load("".join(parts)).make_simulator().step(b"PV?\r\nT?\rQ\r\n", 1)
            loaded += 1
    assert 20 < loaded < 200
