"""Makes bad input out of good."""

import json
import re
from functools import cache

from ruamel.yaml import YAML

from labgate.sdk.simulation.modbus import with_crc

AWKWARD = [
    *(b"", b"\0", b"\xff\xfe", b"\r", b"\n", b"\t", b" ", b"-", b".", b",", b":", b"%", b"'", b'"', b"\\", b"#", b"~"),
    *(b"0", b"-1", b"1e999999999", b"1e-999999999", b"9" * 5000, b"0x" + b"F" * 5000, b"nan", b".inf", b"0.0000001"),
    *(b"[", b"{", b"[]", b"{}", b"null", b"true", b"&a ", b"*a", b"<<: ", b"!!binary ", b"? ", b"2026-13-45"),
    *(b"{value}", b"[" * 3000, b" " * 20_000, b"a" * 20_000, b"1 " * 10_000, rb'"\ud800"', rb'"\0"', b"tcp://[", b"./"),
    *(b"9" * 40, b"9" * 400, b"1e99", b"A" * 4000, b" " * 4000),
    *(bytes([each]) for each in b"\x02\x03\x06\x11\x13\x17\xb2>"),
    *(each.encode() for each in "\N{SUPERSCRIPT TWO}\N{ARABIC-INDIC DIGIT THREE}\N{LINE SEPARATOR}\u0130"),
]
_WORDS = [0, 1, 2, 3, 4, 5, 6, 0x20, 0xFF, 0x100, 0x7FFF, 0x8000, 0xC504, 0xFFFF]
_PIECES = re.compile(rb"[\w.]+|\W"), re.compile(rb"[A-Za-z]+|[0-9.]+|.", re.DOTALL)


def damage(dice, data, others=()):
    """Replaces, joins and repeats its words, lines or bytes. `others` are further good inputs to take words from."""
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        cut = dice.choice([*(each.findall for each in _PIECES * 2), _lines, _bytes])
        pieces = cut(data) or [b""]
        at = dice.randrange(len(pieces))
        pieces[at] = dice.choice(
            [
                dice.choice(AWKWARD),
                pieces[at] + dice.choice(AWKWARD),
                dice.choice(pieces),
                dice.choice(cut(dice.choice(others or [data])) or [b""]),
                pieces[at][:200] * dice.choice([0, 2, 300]),
                dice.randbytes(1),
                _alike(dice, pieces[at]),
                _alike(dice, pieces[at]),
            ]
        )
        data = b"".join(pieces)
    return data


def damage_modbus(dice, frame, is_tcp):
    """Changes what a reply says, and mends its checksum or length so that it is believed."""
    header, pdu = (frame[:7], frame[7:]) if is_tcp else (frame[:1], frame[1:-2])
    if (kind := dice.random()) < 0.15:
        pdu = bytes([pdu[0] | 0x80, dice.randrange(13)])
    elif kind < 0.3 or len(pdu) < 4:
        pdu = damage(dice, pdu)[:250]
    else:
        at = len(pdu) - 2 * dice.randrange(1, len(pdu) // 2)
        flipped = int.from_bytes(pdu[at : at + 2]) ^ 1 << dice.randrange(16)
        pdu = pdu[:at] + dice.choice([dice.choice(_WORDS), flipped]).to_bytes(2) + pdu[at + 2 :]
    return header[:4] + (len(pdu) + 1).to_bytes(2) + header[6:] + pdu if is_tcp else with_crc(header + pdu)


def damage_profile(dice, text, others):
    """Changes its keys and values, so that it stays YAML and often still loads."""
    data = json.loads(_as_json(text))
    donors = list(_entries(json.loads(_as_json(dice.choice([text, dice.choice(others)])))))
    for _ in range(dice.choice([1, 1, 2])):
        owner, key, value = dice.choice(list(_entries(data)) or donors)
        _, other_key, other = dice.choice([each for each in donors if each[1] == key] * 5 + donors)
        other, kind = json.loads(json.dumps(other)), dice.random()
        if kind < 0.1:
            del owner[key]
        elif kind < 0.3 and isinstance(owner, dict):
            owner[str(other_key)] = other
        elif kind < 0.5 or not isinstance(value, str):
            owner[key] = other
        else:
            owner[key] = damage(dice, value.encode()).decode(errors="replace")
    return json.dumps(data).encode()


@cache
def _as_json(text):
    data = YAML(typ="base", pure=True).load(text)
    return json.dumps({key: each for key, each in data.items() if key not in ("notes", "sources")})


def _entries(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield data, key, value
        yield from _entries(value)


def _lines(data):
    return data.splitlines(keepends=True)


def _bytes(data):
    return [data[at : at + 1] for at in range(len(data))] if len(data) < 1000 else [data]


def _alike(dice, piece):
    """Other digits in the same places, which pass a check of the layout."""
    return re.sub(rb"[0-9]", lambda _: b"%c" % dice.choice(b"00123456789"), piece[:200]) + piece[200:]
