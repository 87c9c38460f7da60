"""A chemistry analyser that sends one record in each frame, and keeps a message until all of it is acknowledged."""

from collections import deque
from datetime import datetime, timedelta

from labgate.sdk.simulation import Simulator, control

ANSWER_TIMEOUT, BUSY_WAIT, ATTEMPTS, FRAME_TEXT = 15, 10, 6, 240


class AnalyserSimulator(Simulator):
    def __init__(self) -> None:
        super().__init__()
        self.waiting: deque[list[str]] = deque()
        """The messages that are not delivered yet, as their records."""
        self.delivered = 0
        self._frames: deque[bytes] = deque()
        """The first is on its way, and the first of a transfer is the ENQ."""
        self._attempts = self._damage = self._measured = 0
        self._due = 0.0
        self._switched_on = datetime.now()

    @control
    def measure(self, sample: str = "", glucose: str = "5.40") -> None:
        """Measure a sample's glucose, in mmol/L, and send the result."""
        self._measured += 1
        time = f"{self._switched_on + timedelta(seconds=self.clock + self._measured):%Y%m%d%H%M%S}"
        for sign, letter in zip("&|\\^", "EFRS", strict=True):
            sample = sample.replace(sign, f"&{letter}&")
        self.waiting.append(
            [
                f"H|\\^&|||Simulated analyser^1.0^A0001|||||host||P|1|{time}",
                "P|1||PID-4711||Example^Erika||19640812|F",
                f"O|1|{sample}||^^^GLU\\^^^NA|R||||||N||||||||||||||F",
                f"R|1|^^^GLU|{glucose}|mmol/L|3.9 to 6.1|N||F",
                "R|2|^^^NA|139|mmol/L|136 to 145|N||F",
                "L|1|N",
            ]
        )

    @control
    def press_print(self) -> None:
        """Send a result now. If one is waiting for the host, try that again."""
        if not self.waiting:
            self.measure("S-001")
        elif not self._frames or self._frames[0] == b"\x05":
            self._due = self.clock if not self._frames else min(self._due, self.clock + 1)

    @control
    def damage(self, frames: str = "1") -> None:
        """Let noise hit the next frames."""
        self._damage = int(frames)

    def perform(self) -> None:
        if not self.waiting:
            self.measure(f"S-{self._measured + 1:03}")

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return list(received.decode("latin-1")), b""

    def tick(self, seconds: float) -> None:
        if self.clock < self._due:
            return
        if self._frames:
            self._end_transfer(wait=1)
        elif self.waiting:
            self._frames, self._attempts = deque([b"\x05", *_framed(self.waiting[0])]), 0
            self._send_frame()

    def answer(self, command: str) -> None:
        if not self._frames:
            return
        if command == "\x06":
            self._frames.popleft()
            self._attempts = 0
            if self._frames:
                self._send_frame()
            else:
                self.waiting.popleft()
                self.delivered += 1
                self._end_transfer(wait=0)
        elif self._frames[0] == b"\x05":
            self._frames.clear()
            self._due = self.clock + BUSY_WAIT
        elif self._attempts < ATTEMPTS:
            self._send_frame()
        else:
            self._end_transfer(wait=BUSY_WAIT)

    def _send_frame(self) -> None:
        frame = bytearray(self._frames[0])
        if self._damage and len(frame) > 1:
            frame[2], self._damage = frame[2] ^ 2, self._damage - 1
        self.send(bytes(frame))
        self._attempts, self._due = self._attempts + 1, self.clock + ANSWER_TIMEOUT

    def _end_transfer(self, wait: float) -> None:
        self.send(b"\x04")
        self._frames.clear()
        self._due = self.clock + wait


def _framed(records: list[str]) -> list[bytes]:
    frames: list[bytes] = []
    for record in records:
        rest = record.encode() + b"\r"
        while rest:
            text, rest = rest[:FRAME_TEXT], rest[FRAME_TEXT:]
            body = b"%d%b%b" % ((len(frames) + 1) % 8, text, b"\x17" if rest else b"\x03")
            frames.append(b"\x02%b%02X\r\n" % (body, sum(body) & 0xFF))
    return frames
