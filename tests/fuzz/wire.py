"""The SDK's templates, formats, envelopes and framings, on any bytes. Each also checks what comes out."""

from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Checksum, Counted, Delimited, Envelope, Garbled, OutOfRange, Template
from labgate.sdk.framing import MAX_FRAME
from tests.fuzz.damage import damage
from tests.fuzz.texts import Text

FORMATS = [
    *(
        "",
        "d",
        ".1f",
        "+06.1f",
        " 7.2f",
        "04d",
        ".2E",
        "+.3e",
        "04X",
        "x",
        "08b",
        "6",
        "uint8",
        "int16",
        "uint24 little",
    ),
    *("int64", "float32", "float32 cdab", "int32 badc", "float64 little hex", "int16 hex", "uint16 lowerhex", "bcd16"),
    *("bcd32 hex", "mmmm+e", "m.mE+ee", "+m.mmE+ee", "mmmmee bias 20"),
]
REPLIES = {
    "T={} {unit}": "T=- 21.5 degC",
    "{address} {pressure} {flow} {gas} {flags?}": "A +014.70 -0.5 N2 MOV HLD",
    "{a?},{b?},{c?};{d?} {e?} {*}": "1,2,x;4 5 rest of it",
    "{status:2d}{:06d}{*:2}{name:4s}": "01000820zzAb  ",
    "{STX}{error:02X},{flow}{flow_unit},{name:text hex}{ETX}": "\x028F,1.5E-3sccm,4142\x03",
    "{*}={}={*} {*} {model} V{software}": "x=1=a b BATH V1.0",
    "{form:uint8}{:float32 little}{count:bcd16}": "\x11\0\0\xc8A\x12\x34",
    "{p:mmmmee bias 20} {q:m.mE+ee}": "253021 2.5E-01",
}
ENVELOPES = [
    ("{STX}{}{ETX}{checksum:02X}", Checksum("xor", skip=1)),
    ("{address:03d}{}{checksum:03d}", Checksum()),
    (":{}{checksum:02X}", Checksum(skip=1, of_hex=True, negate=True)),
    ("{0xCA}{length:uint8}{}{checksum:uint8}", Checksum(skip=1, invert=True)),
    ("{address}{}{checksum:uint16 little}", Checksum("CRC-16/MODBUS")),
    ("{checksum:04x} {length:02d}{}", Checksum("CRC-16/XMODEM")),
]
FRAMINGS = [
    Delimited(b"\r"),
    Delimited(b"\r\n", bare=(b">", b"\x06")),
    Delimited(b"\x03", trailer=2, bare=(b"\x15",)),
    Delimited(b"", bare=(b"*",)),
    Counted(4),
    Counted(3, b"\xca\x00", 2, bare=(b"\x06",)),
    *(Counted(3, b"", 1, each) for each in ("02X", "02d", "2", "int16 little", "bcd8", "float32", "mm+e", "2s")),
]
STREAM = b"12.5\r\n>\x06\x02AB\x03C1\x15*\xca\x00\x02ab:03abc"


@dataclass
class Cases:
    check: object
    own_errors: object

    def run(self, judge, cases):
        while judge.cases < cases:
            with judge.allowing(self.own_errors):
                self.check(judge.dice, judge.given)


def targets(folder):
    texts = [*REPLIES, *(text for text, _ in ENVELOPES), *(f"S={{:{each}}}" for each in FORMATS)]
    return {
        "template": Text(_template, _Refused, [each.encode() for each in texts]),
        "template's reply": Cases(_reply, Garbled),
        "format, read": Cases(_read, Garbled),
        "format, written": Cases(_written, OutOfRange),
        "envelope": Cases(_envelope, Garbled),
        "framing": Cases(_framing, ()),
    }


class _Refused(Exception):
    pass


def _template(data):
    """One that is accepted can be used, so a ValueError may come only while it is made."""
    try:
        template = Template(data[:400].decode("latin-1"))
    except ValueError:
        raise _Refused from None
    lines = list(REPLIES.values())
    with suppress(OutOfRange):
        lines.append(template.fill(1, **dict.fromkeys(template.names, 1)))
    try:
        template.check_as_reply()
    except ValueError:
        return
    for line in lines:
        with suppress(Garbled):
            template.read(line)


def _spoilt(dice, good):
    data = good.encode("latin-1")
    bad = dice.randbytes(len(data)) if dice.random() < 0.2 else damage(dice, data)
    return bad[:MAX_FRAME]


def _reply(dice, given):
    text, good = dice.choice(list(REPLIES.items()))
    template = Template(text)
    assert template.match(good) is not None
    fields = template.read(given(_spoilt(dice, good)).decode("latin-1"))
    for name in fields:
        fields.number(name)


def _read(dice, given):
    template = Template(f"<{{:{dice.choice(FORMATS)}}}>{{other?}}", decimal_mark=dice.choice(".,"))
    template.read(given(_spoilt(dice, template.fill(25))).decode("latin-1")).number()


def _written(dice, given):
    spec = dice.choice(FORMATS)
    number = Decimal(dice.randrange(-(limit := 10 ** dice.randrange(13)), limit)).scaleb(dice.randrange(-12, 4))
    given(f"{number} as {spec}".encode())
    template = Template(f"<{{:{spec}}}>{{other?}}", decimal_mark=dice.choice(".,"))
    back, step = template.match(template.fill(number)).numbers["value"], template.fields[0].format.step
    assert abs(back - number) <= (step / 2 if step else abs(number) / 20), f"it read back as {back}"


def _envelope(dice, given):
    text, checksum = dice.choice(ENVELOPES)
    envelope, message = Envelope(text, checksum), dice.randbytes(dice.randrange(40))
    message = message.hex().upper() if checksum.of_hex else message.decode("latin-1")
    frame = envelope.wrap(message, address=7)
    at, bit = dice.randrange(len(frame)), 1 << dice.randrange(8)
    flipped = frame[:at] + chr(ord(frame[at]) ^ bit) + frame[at + 1 :]
    given(flipped.encode("latin-1"))
    assert envelope.unwrap(frame, address=7)["value"] == message
    with suppress(Garbled):  # A hex digit means the same in either case.
        assert envelope.unwrap(flipped, address=7)["value"].upper() == message.upper(), "a flipped bit went unnoticed"
    envelope.unwrap(_spoilt(dice, frame).decode("latin-1"), address=7)


def _framing(dice, given):
    """However the bytes are cut up, the frames are the same."""
    framing, data = dice.choice(FRAMINGS), given(_spoilt(dice, STREAM.decode("latin-1")))
    whole, _ = framing.split(data)
    cut = dice.randrange(len(data) + 1)
    first, rest = framing.split(data[:cut])
    assert first + framing.split(rest + data[cut:])[0] == whole, f"{framing} gave other frames when cut at {cut}"
