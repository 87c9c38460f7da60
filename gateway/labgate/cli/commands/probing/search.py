"""Listening and asking, until an instrument is recognised."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from labgate.cli.commands.probing.listener import Listener
from labgate.cli.commands.probing.queries import QUERIES, ProbeQuery
from labgate.links import LineRefused
from labgate.runtime.supervision.diagnosis import Decoder, Finding, examine, is_text
from labgate.sdk import Line

FRAMINGS = ("8N1", "7E1", "8O1", "7O1", "8E1", "7N2")
COMMON_LINES = (
    *(Line(9600, framing) for framing in ("8N1", "7E1", "8O1", "8E1")),
    *(Line(19200, framing) for framing in ("8N1", "7E1")),
    *(Line(2400, framing) for framing in ("7E1", "7N2")),
    Line(4800, "7E1"),
    Line(1200, "7O1"),
)
_GLANCE = 0.25
_PATIENCE_IN_ALL, _LEAST_PATIENCE, _MODBUS_PATIENCE, _FULL_PATIENCE = 3.5, 0.3, 0.55, 1.0
_REPLY_SIZE = 24
# Refusals that are left when every query that would tell more has been tried.
_BY_ELIMINATION = {
    rb"(?:ES\r?\n.*){5}": ("ohaus",),
    rb"(?:\x01\x83[\x01-\x04].*){2}|\x01\x03\x10.{18}": ("eurotherm", "watlow-f4", "laumas-tlb"),
}


@dataclass(frozen=True)
class Heard:
    line: Line
    """The port's settings at the time."""
    finding: Finding
    unasked: bool


class Search:
    def __init__(
        self,
        listener: Listener,
        lines: Sequence[Line],
        decoders: Mapping[str, Decoder],
        announce: Callable[[str, Line], None],
    ) -> None:
        self.lines = lines
        """The settings that are still in question."""
        self.heard: list[Heard] = []
        """All that came, also where it was not recognised."""
        self._listener, self._decoders, self._announce = listener, decoders, announce

    async def listen(self, seconds: float) -> Heard | None:
        """Sends nothing. 8N1 reads every framing, and leaves the parity of a 7-bit one to be seen."""
        for baud in dict.fromkeys(each.baud for each in self.lines):
            line = Line(baud)
            if not await self._tune("Listening", line, [each for each in self.lines if each.baud == baud]):
                continue
            received = b""
            for _ in range(round(seconds / _GLANCE)):
                received += await self._listener.exchange(b"", _GLANCE)
                if received.count(b"\r") > 3 and examine([], received, self._decoders).dialects:
                    break
            if not received:  # A wrong rate would have given noise.
                break
            finding = examine([], received, self._decoders)
            self.heard.append(Heard(line, finding, unasked=True))
            if finding.dialects:
                return self.heard[-1]
            if is_text(finding.text) and len(self.lines) > 1:
                self.lines = [Line(baud, finding.framing)] if finding.framing else lines_at(baud)
                break
        return None

    async def ask(self) -> Heard | None:
        patience = min(max(_PATIENCE_IN_ALL / len(self.lines), _LEAST_PATIENCE), _FULL_PATIENCE)
        for line in self.lines:
            if not await self._tune("Asking", line, [line]):
                continue
            finding = await self._ask_all(line, patience)
            if finding.text or finding.echo:
                self.heard.append(Heard(line, finding, unasked=False))
            if finding.dialects:
                return self.heard[-1]
        return None

    async def _tune(self, doing: str, line: Line, at_stake: Sequence[Line]) -> bool:
        """A port that refuses the line rules out those `at_stake`, which is an error only if none is left."""
        try:
            await self._listener.tune(line)
        except LineRefused:
            self.lines = [each for each in self.lines if each not in at_stake]
            if not self.lines:
                raise
            self._announce("The port cannot run", line)
            return False
        self._announce(doing, line)
        return True

    async def _ask_all(self, line: Line, patience: float) -> Finding:
        sent: list[bytes] = []
        received, finding = b"", examine([], b"")
        for query in QUERIES:
            if query.is_modbus and not line.framing.startswith("8"):
                continue
            earlier = finding.text
            reply = await self._exchange(query, line, patience)
            sent.append(query.data)
            received += reply
            finding = examine(sent, received)
            if finding.dialects:
                return finding
            answer = examine([query.data], reply)
            # Neither what other queries have drawn too, nor what does not come again, is an answer to this one.
            if _fits(query, answer) and answer.text not in earlier:
                again = examine([query.data], await self._exchange(query, line, patience))
                if _fits(query, again):
                    return replace(again, dialects=query.drivers)
        left = (drivers for pattern, drivers in _BY_ELIMINATION.items() if re.search(pattern, finding.text, re.DOTALL))
        return replace(finding, dialects=next(left, ()))

    async def _exchange(self, query: ProbeQuery, line: Line, patience: float) -> bytes:
        on_the_wire = (len(query.data) + _REPLY_SIZE) * 11 / line.baud
        seconds = max(patience, _MODBUS_PATIENCE) if query.is_modbus else patience
        return await self._listener.exchange(query.data, seconds + on_the_wire)


def lines_at(baud: int) -> list[Line]:
    return [Line(baud, framing) for framing in FRAMINGS]


def _fits(query: ProbeQuery, answer: Finding) -> bool:
    text = answer.text if query.is_modbus else answer.text.translate(None, b"\x11\x13")
    return bool(query.reply and re.fullmatch(query.reply, text, re.DOTALL))
