"""An analyser's frames and records, and a scanner's codes. Nothing may be raised, and no patient may show."""

import asyncio
from dataclasses import dataclass

from labgate.config import find_driver
from labgate.runtime.runs.reports import as_variables
from labgate.sdk import Setup
from labgate.store.codec import encode
from tests.core.rig import FakeTimeLoop
from tests.drivers.astm import END, HEADER, PATIENT, frames, hear, leaked, message, order, transfer
from tests.fuzz.damage import damage

ANALYSER, SCANNER = find_driver("astm-e1381"), find_driver("barcode-scanner")
RESULTS = "\r".join([*order("S-1"), "C|1|I|a&F&b^c|I", "R|2|^^^^K^1|<4,5^|10^9/L||>||W|||202603041014", "M|1|x\\y"])


def damaged_line(dice):
    """Noise on the line. It may hit anything, since a checksum then tells."""
    sent = transfer(message("S-1", "S-2"), dice.choice([None, 5, 60, 240]))
    at = dice.randrange(len(sent))
    bad = damage(dice, sent[at], sent)
    if (mark := max(bad.find(b"\x03"), bad.find(b"\x17"))) > 0 and bad != sent[at]:
        start = bad.rfind(b"\x02", 0, mark)
        if bad[mark + 1 : mark + 3].upper() == b"%02X" % (sum(bad[start + 1 : mark + 1]) % 256):
            return damaged_line(dice)  # Eight bits cannot tell all damage.
    return b"".join([*sent[:at], bad, *sent[at + dice.randrange(2) :]])


def damaged_records(dice):
    """In sound frames, so that they reach the parser."""
    header, results = (
        damage(dice, each.encode()) if dice.random() < risk else each.encode()
        for each, risk in ((HEADER, 0.2), (RESULTS, 1))
    )
    texts = (each[:50_000].translate(None, b"\x02\x03\x04\x05\x17").decode("latin-1") for each in (header, results))
    return b"".join(frames([next(texts), PATIENT, next(texts), END], dice.choice([None, 240])))


def damaged_codes(dice):
    return damage(dice, b"S-001\r\n\x02000123\x03" + "10µ\x1d21\r".encode())


@dataclass
class Listening:
    driver: object
    make: object

    def run(self, judge, cases):
        with asyncio.Runner(loop_factory=FakeTimeLoop) as runner:
            while judge.cases < cases:
                data = judge.given(self.make(judge.dice))
                with judge.allowing(()):
                    runner.run(self._check(data, judge.dice.randrange(len(data) + 1), judge.dice.choice([0, 3])))

    async def _check(self, data, cut, pause):
        heard = await hear(self.driver, list(filter(None, (data[:cut], pause, data[cut:]))))
        if self.driver is SCANNER:
            assert all(each.isprintable() and 0 < len(each) <= 200 for each in heard.items if isinstance(each, str))
            return
        link = self.driver.link(heard, Setup(options=self.driver.options()))
        records = [*heard.records, *self.driver.capabilities["Results"](link).read(data)]
        for record in records:
            encode(as_variables(record.values)).encode()
            if self.make is damaged_line and not record.problem:
                assert str(record.values["GLU"].value) == "5.40" and record.sample in ("S-1", "S-2")
        assert not leaked(repr([heard, records]))


def targets(folder):
    return {
        "frames of astm-e1381": Listening(ANALYSER, damaged_line),
        "records of astm-e1381": Listening(ANALYSER, damaged_records),
        "codes of barcode-scanner": Listening(SCANNER, damaged_codes),
    }
