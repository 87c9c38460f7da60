"""Listening and asking, until an instrument is recognised."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from labgate.cli.commands.probing.listener import Listener
from labgate.cli.commands.probing.queries import Query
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
_HURRY = 0.08
"""Between two queries while nothing answers, so that many drivers do not make a wrong setting slow."""
# What is left when every query that would tell more has been tried.
_ONLY_REFUSALS = rb"(?:ES\r?\n.*){5}"
_ANY_MODBUS = rb"(?:\x01\x83[\x01-\x04].*){2}|\x01\x03\x10.{18}"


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
        queries: Sequence[Query],
        decoders: Mapping[str, Decoder],
        announce: Callable[[str, Line], None],
    ) -> None:
        self.lines = lines
        """The settings that are still in question."""
        self.heard: list[Heard] = []
        """All that came, also where it was not recognised."""
        self._listener, self._queries, self._decoders, self._announce = listener, queries, decoders, announce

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
        """An instrument that cannot follow the hurried round gets a patient one, with each query at one setting."""
        for line in self.lines:
            if await self._tune("Asking", line, [line]) and self._note(line, await self._ask_in_a_hurry(line)):
                return self.heard[-1]
        for line in self.lines:
            own = [each for each in self._queries_at(line) if self._likeliest_line(each) == line]
            is_tuned = own and await self._tune("Asking slowly", line, [line])
            if is_tuned and self._note(line, await self._ask_patiently(own, line)):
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

    def _note(self, line: Line, finding: Finding) -> bool:
        if finding.text or finding.echo:
            self.heard.append(Heard(line, finding, unasked=False))
        return bool(finding.dialects)

    def _queries_at(self, line: Line) -> list[Query]:
        return [each for each in self._queries if not each.is_modbus or line.framing.startswith("8")]

    def _likeliest_line(self, query: Query) -> Line:
        def fit(line: Line) -> tuple[bool, bool]:
            framings = [each.framing for each in query.factory_lines if each.baud == line.baud]
            return line.framing in framings, bool(framings)

        return max(self.lines, key=fit)

    async def _ask_in_a_hurry(self, line: Line) -> Finding:
        """A reply may come some queries late, so those that could have drawn it are asked again, one by one."""
        queries, sent, received = self._queries_at(line), [], b""
        suspects: set[Query] = set()
        within = round(self._patience(modbus=True) / _HURRY)
        for query in (*_with_repeats(queries), None):
            if query:
                sent.append(query)
                reply = await self._listener.exchange(query.data, _HURRY + _on_the_wire(len(query.data), line))
            else:
                reply = await self._listener.exchange(b"", self._patience(modbus=True))
            received += reply
            if (finding := examine([each.data for each in sent], received)).dialects:
                return finding
            if examine([each.data for each in sent[-1:]], reply).text:
                suspects.update(sent[-within:])
        patient = await self._ask_patiently([each for each in queries if each in suspects], line)
        return patient if patient.dialects else replace(finding, dialects=self._by_elimination(finding.text))

    async def _ask_patiently(self, queries: Sequence[Query], line: Line) -> Finding:
        sent: list[bytes] = []
        received, finding = b"", examine([], b"")
        with_registers: list[str] = []
        for query in _with_repeats(queries):
            earlier = finding.text
            reply = await self._exchange(query, line)
            sent.append(query.data)
            received += reply
            finding = examine(sent, received)
            if finding.dialects:
                return finding
            answer = examine([query.data], reply).text
            # Neither what other queries have drawn too, nor what does not come again, is an answer to this one.
            is_common = answer in earlier or any(each.finding.text.count(answer) > 2 for each in self.heard)
            if query.drivers_for(answer) and not is_common:
                again = examine([query.data], await self._exchange(query, line))
                if drivers := query.drivers_for(again.text):
                    return replace(again, dialects=(*drivers, *with_registers * query.says_little))
            if query.is_modbus and answer.startswith(query.data[:2]):
                with_registers += query.probes
        return finding

    async def _exchange(self, query: Query, line: Line) -> bytes:
        seconds = _on_the_wire(len(query.data) + _REPLY_SIZE, line) + _HURRY
        reply = await self._listener.exchange(query.data, seconds)
        if query.is_modbus or not examine([query.data], reply).text.endswith(b"\n"):
            reply += await self._listener.exchange(b"", self._patience(query.is_modbus) - _HURRY)
        return reply

    def _patience(self, modbus: bool) -> float:
        least = _MODBUS_PATIENCE if modbus else _LEAST_PATIENCE
        return min(max(_PATIENCE_IN_ALL / len(self.lines), least), _FULL_PATIENCE)

    def _by_elimination(self, text: bytes) -> tuple[str, ...]:
        if re.search(_ONLY_REFUSALS, text, re.DOTALL):
            return ("ohaus",)
        if re.search(_ANY_MODBUS, text, re.DOTALL):
            return tuple(name for each in self._queries if each.is_modbus for name in each.probes)
        return ()


def lines_at(baud: int) -> list[Line]:
    return [Line(baud, framing) for framing in FRAMINGS]


def _with_repeats(queries: Sequence[Query]) -> Iterator[Query]:
    """After another ending, something may be left in the instrument's buffer. The first sending clears that."""
    ending = None
    for query in queries:
        yield from [query] * (1 if query.stands_apart or query.ending == ending else 2)
        ending = query.ending


def _on_the_wire(characters: int, line: Line) -> float:
    return characters * 11 / line.baud
