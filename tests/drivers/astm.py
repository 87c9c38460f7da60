"""An analyser's bytes, written without the driver's code, and a driver that listens with no port."""

from contextlib import suppress
from dataclasses import dataclass, field

import anyio

from labgate.sdk import InstrumentError, NoReading, Record, Setup
from labgate.sdk.errors import LinkDown

ENQ, EOT, ACK, NAK, ETX, ETB = b"\x05", b"\x04", b"\x06", b"\x15", b"\x03", b"\x17"
HEADER = "H|\\^&|||Maker^X1^2.0|||||host||P|1|20260304101500"
PATIENT = "P|1|ZZQ77|QQZ88||Zyxwq^Rqzzy||19771231|F"
SECRETS = (b"ZZQ7", b"QQZ8", b"Zyxw", b"yxwq", b"qzzy", b"771231")
END = "L|1|N"


def order(sample, value="5.40", time="20260304101459"):
    return [f"O|1|{sample}||^^^GLU|R", f"R|1|^^^GLU|{value}|mmol/L|3.9 to 6.1|N||F||||{time}"]


def message(*samples):
    return [HEADER, *(record for each in samples for record in (PATIENT, *order(each))), END]


def frame(number, text, mark=ETX):
    body = b"%d%b%b" % (number % 8, text, mark)
    return b"\x02%b%02X\r\n" % (body, sum(body) % 256)


def frames(records, size=None):
    """One for each record, or the whole message in pieces of that size."""
    texts = [f"{each}\r".encode("latin-1") for each in records]
    if size is None:
        return [frame(number, text) for number, text in enumerate(texts, 1)]
    text = b"".join(texts)
    starts = range(0, len(text), size)
    return [frame(n, text[at : at + size], ETX if at == starts[-1] else ETB) for n, at in enumerate(starts, 1)]


def transfer(records, size=None):
    return [ENQ, *frames(records, size), EOT]


def leaked(data):
    return [each for each in SECRETS if each in (data if isinstance(data, bytes) else data.encode())]


@dataclass
class Heard:
    """Also the link's wire."""

    items: list = field(default_factory=list)
    answers: bytes = b""
    shown: bytes = b""
    unparsed: list = field(default_factory=list)
    released: list = field(default_factory=list)
    answered_before: list = field(default_factory=list)
    """For each item."""

    async def write(self, data):
        self.answers += data

    async def release(self, key):
        self.released.append(key)

    async def drain(self):
        pass

    @property
    def records(self):
        return [each for each in self.items if isinstance(each, Record)]

    @property
    def troubles(self):
        return [each.detail for each in self.items if isinstance(each, NoReading)]


async def hear(driver, pieces, *, storing=0, **options):
    """A number among the pieces is a silence. At the end the port is lost. Meant for a loop with a fake clock."""
    heard, options = Heard(), driver.options(**options)
    link = driver.link(heard, Setup(options=options))
    link.on_fragment = heard.unparsed.append
    (capability,) = (kind(link) for kind in driver.capabilities.values())
    capability.release_key = heard.release
    screen = driver.screen and driver.screen(options)

    async def listen():
        with suppress(InstrumentError):
            async for each in capability.listen():
                heard.items.append(each)
                heard.answered_before.append(len(heard.answers))
                await anyio.sleep(storing)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(listen)
        for piece in pieces:
            if isinstance(piece, bytes):
                heard.shown += screen(piece) if screen else piece
                link.feed(piece)
            await anyio.sleep(0.01 if isinstance(piece, bytes) else piece)
        link.fail(LinkDown("it was unplugged"))
    return heard
