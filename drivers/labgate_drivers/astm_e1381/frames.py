"""ASTM E1381, as the receiver: from bytes to answers and to the text of sound frames. It has no clock and no port."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from labgate_drivers.astm_e1381.privacy import Blanker, masked

STX, ETX, EOT, ENQ, ACK, NAK = b"\x02", b"\x03", b"\x04", b"\x05", b"\x06", b"\x15"
MAX_FRAME = 256 * 1024
"""The standard allows 247 bytes, and an analyser was seen to send 26,000."""
ATTEMPTS = 6
_OUTSIDE = re.compile(rb"[\x04\x05]|[^\x02\x04\x05]+")
_FRAME_END = re.compile(rb"[\x03\x17][^\x02\x04\x05]{2}|(?=\x02)")
_FRAME = re.compile(rb"\x02([0-7])([^\x04\x05]*)([\x03\x17])(..)", re.DOTALL)
_HEADER = re.compile(rb"[Hh]([^\w\s])(?!\1)[^\w\s]")


class Event(NamedTuple):
    shown: bytes
    """What came, as far as people may see it."""
    answer: bytes = b""
    text: bytes = b""
    """What a sound, new frame adds to the message."""
    ends: str = ""
    """Why the transfer before this has ended."""
    fault: str = ""


class Receiver:
    """A frame gets at most one answer, however it is damaged. A second would be taken for that of the next frame."""

    def __init__(self, *, blanks: bool, checks_numbers: bool) -> None:
        self._blanks, self._checks_numbers = blanks, checks_numbers
        self._held = bytearray()
        self.end_transfer()

    @property
    def is_in_frame(self) -> bool:
        return bool(self._held)

    def end_transfer(self) -> None:
        self.is_in_transfer = False
        self._blanker, self._refusals = Blanker(), 0
        self._expected, self._is_in_record = 1, False
        self._last = self._last_shown = self._misplaced = b""

    def feed(self, data: bytes) -> Iterator[Event]:
        at = 0
        while at < len(data):
            if self._held:
                # The checksum may be cut off from the end mark before it.
                seen = bytes(self._held[max(1, len(self._held) - 2) :])
                window = seen + data[at : at + 4096]
                end = _FRAME_END.search(window)
                taken = (end.end() if end else len(window)) - len(seen)
                self._held += data[at : at + taken]
                at += taken
                if end and end[0]:
                    yield self._judge(self._take())
                elif end or len(self._held) > MAX_FRAME:
                    yield from self.break_off()
            elif outside := _OUTSIDE.match(data, at):
                at = outside.end()
                yield self._between_frames(outside[0])
            else:
                self._held, at = bytearray(STX), at + 1

    def pause(self) -> Iterator[Event]:
        """The sender has fallen silent within a frame. It waits for an answer, has given up, or is only slow."""
        if self._held.endswith(b"\r\n"):
            yield self._refuse(self._take(), "it has no end mark")
        elif self._held.endswith((EOT, ENQ)):
            yield from self.break_off()

    def break_off(self) -> Iterator[Event]:
        """Within a frame, noise can make an ENQ of an E. So ENQ and EOT count there only if no more of it follows."""
        held = self._take()
        if frame := held.rstrip(EOT + ENQ):
            yield Event(self._hidden(frame), fault="a frame was cut short")
        yield from self.feed(held[len(frame) :][-2:])

    def _take(self) -> bytes:
        held, self._held = bytes(self._held), bytearray()
        return held

    def _between_frames(self, data: bytes) -> Event:
        if data not in (ENQ, EOT):
            return Event(self._hidden(data), fault="bytes came outside a frame" if data.strip(b"\r\n\x11\x13") else "")
        self.end_transfer()
        self.is_in_transfer = data == ENQ
        if data == ENQ:
            return Event(data, ACK, ends="the analyser began anew")
        return Event(data, ends="the analyser ended the transfer")

    def _judge(self, frame: bytes) -> Event:
        match = _FRAME.fullmatch(frame)
        if match is None or match[4].upper() != _checksum(frame[1:-2]):
            return self._refuse(frame, "its checksum is wrong" if match else "it is damaged")
        if frame == self._last:  # Our answer was lost.
            return Event(self._last_shown, ACK)
        number, text, mark = int(match[1]), match[2], match[3]
        begins_message = number == 1 and not self._is_in_record and _HEADER.match(text)
        if not (begins_message or self.is_in_transfer):
            return self._refuse(frame, "the start of its transfer was missed")
        if not begins_message and self._checks_numbers and number != self._expected:
            # A sender that goes on regardless would come round to the expected number, with a hole in its message.
            goes_on, self._misplaced = self._misplaced not in (b"", frame), frame
            return self._refuse(frame, f"its number is {number}, and not {self._expected}", is_last=goes_on)
        self._is_in_record = mark != ETX and (not text.endswith((b"\r", b"\n")) if text else self._is_in_record)
        text = self._blanker(text) if self._blanks else text
        if mark == ETX:
            self._blanker.end_record()
        # With the checksum of what is left, so that a trace can be replayed and tells nothing of what is blanked.
        body = match[1] + text + mark
        self._last, self._last_shown, self._misplaced = frame, STX + body + _checksum(body), b""
        self.is_in_transfer, self._expected, self._refusals = True, (number + 1) % 8, 0
        return Event(self._last_shown, ACK, text + b"\r" * (mark == ETX and not text.endswith((b"\r", b"\n"))))

    def _refuse(self, frame: bytes, why: str, *, is_last: bool = False) -> Event:
        self._refusals += 1
        ends = ""
        if is_last or self._refusals >= ATTEMPTS:
            ends = f"several frames in a row were refused, the last because {why}"
            self.end_transfer()
        return Event(self._hidden(frame), NAK, ends=ends, fault=f"a frame was refused, because {why}")

    def _hidden(self, data: bytes) -> bytes:
        return masked(data) if self._blanks else data


def _checksum(body: bytes) -> bytes:
    return b"%02X" % (sum(body) % 256)
