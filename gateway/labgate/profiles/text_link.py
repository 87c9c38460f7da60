"""The link of a line profile."""

import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import anyio

from labgate.profiles.collector import Collector, Opener, Reply
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import ANY_NUMBER, LineValue
from labgate.profiles.link import Filling, ProfileLink, refusal
from labgate.profiles.status import reasons
from labgate.profiles.templates import ReplyForm, addressed, names_in
from labgate.profiles.values import Answer
from labgate.sdk import Fault, Fields, Garbled, NoReading, NoReply, OptionalQuestions, Refused, Template
from labgate.sdk.errors import Interrupted
from labgate.sdk.link import Enquiry, Setup, Wire
from labgate.sdk.repeats import Repeats
from labgate.sdk.template import ADDRESS, NAMEPLATE

LATE_TIMEOUTS = 2
"""For how many more timeouts a reply that did not come is still expected."""
LONG = 3.0
"""A wait of more seconds than this gives way to a Stop."""


class _Question(str):
    """A command that changes nothing."""


class Bare(_Question):
    """One that goes out with no frame and no terminator."""


class _Taken(NamedTuple):
    reply: Reply | None
    arrived: float
    at: float


def attributes_of(settings: LineSettings) -> dict[str, Any]:
    return {
        "terminator": settings.command_end,
        "reply_end": settings.reply_end[-1:],
        "framing": settings.reply_framing,
        "silence": settings.silence_ms / 1000 * settings.ends_in_silence,
        "timeout": min(settings.timeout_ms / 1000, LONG),
        "expects_echo": settings.echo,
        "gap": settings.gap_ms / 1000,
        "pause": settings.pause_ms / 1000,
    }


def framed(command: str, settings: LineSettings, prefix: Template | None, address: int | str | None) -> str:
    """With a character for each byte, and no terminator yet."""
    text = prefix.fill(address=address) + command if prefix and address is not None else command
    text = text.encode(settings.encoding).decode("latin-1")
    envelope = settings.command_envelope
    return envelope.wrap(text, **({} if address is None else {ADDRESS: address})) if envelope else text


class TextLink(ProfileLink):
    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        self._settings: LineSettings = self.profile.link
        vars(self).update(attributes_of(self._settings))
        self._address = None if str(setup.address) == self.profile.addresses.any else setup.address
        """The one that a reply must have."""
        self._tail = self._settings.reply_end[:-1].strip()
        self._opener = Opener(self._settings, self._address, self.profile.addresses.reply_prefix)
        self._optional = OptionalQuestions(self, self._give_sign_of_life)
        self._repeats: Repeats[Any] = Repeats()
        self._replies: dict[str, _Taken] = {}
        self._stated: set[int] = set()
        """The values with an `otherwise` that this instrument has given itself."""
        self._understood: dict[str, tuple[LineValue, Reply]] = {}
        """The latest sound answer to each question."""
        self._in_doubt: set[str] = set()
        """The questions whose last answer was missing or did not fit."""
        self._collector: Collector | None = None
        self._is_listening = self._is_setting_up = self._was_command = False
        self._echo, self._last = "", Reply()
        self._missed_at = self._late_until = 0.0
        self._overdue: tuple[ReplyForm | None, float] = None, 0
        """The form of a reply whose wait gave way to a Stop, and until when it may still come."""

    async def fetch(self, values: Sequence[LineValue], reader: object = None) -> list[Answer]:
        now, taken, found = time.monotonic(), dict[str, _Taken](), list[Answer]()
        for value in values:
            if (each := taken.get(value.source)) is None:
                each = self._replies.get(value.source) if reader else None
                if each is None or each.at < (now - self._timeout_of(value) if value.unasked else self.cycle_began):
                    each = self._replies[value.source] = _Taken(await self._read(value), self.arrived, time.monotonic())
            taken[value.source] = each
            found.append(self._decode(value, each.reply))
            if each.reply and value.ask and isinstance(found[-1], tuple):
                self._understood[value.source] = value, each.reply
        self.arrivals = [taken[value.source].arrived for value in values]
        self.arrived = self.arrivals[0]
        return found

    def is_one_request(self, values: Sequence[LineValue]) -> bool:
        return len({value.source for value in values}) == 1

    @property
    def undisturbed_for(self) -> float:
        return self._repeats.calm_for

    def lacks(self, value: LineValue) -> bool:
        return value.optional and value.source not in self._understood

    async def perform(self, command: LineValue, filling: Filling, timeout: float | None = None) -> None:
        text, expect = command.filled(filling, self.setup.address), command.expect
        self._replies.clear()
        self._repeats.forget()
        if not (expect or self._settings.end_marks or self._settings.ack_text):
            return await self._send_unanswered(text)
        if expect and self.setup.replies_can_repeat and (self._was_command or self._matches(expect, self._last)):
            await self._fence_off_copies(expect)
        reply = await self._answer(text, expect, command.lines, command.timeout or timeout)
        self._repeats.note(text, reply)
        self._was_command = True
        fields = expect.match(reply.lines, self._address) if expect else None if reply.lines else Fields()
        statuses: list[Any] = [*self.profile.refused_if, *command.refused_if]
        for status in statuses:
            said = next((each for each in (fields, reply.around) if each and status.field in each), None)
            if said and not status.is_readable and (why := reasons(status, status.take_from(said))):
                raise refusal(f"{text!r} was refused", ", ".join(why))
        if fields is None:
            raise self._unacknowledged(text, str(reply))
        return None

    async def set_up(self, commands: Sequence[Any]) -> None:
        """How the instrument talks is not settled yet, so what it says is passed over unless a reply is expected."""
        for command in commands:
            if command.expect:
                await self.perform(command, {})
                continue
            self._is_setting_up = True
            try:
                await self.send(command.filled({}, self.setup.address))
                await self._fall_silent(self.pause)
            finally:
                self._is_setting_up, self._buffer = False, b""

    async def identify(self, question: LineValue) -> dict[str, str]:
        """Passes over other lines, since a late reply may come first."""
        ask = partial(self._exchange_for, self._question_of(question), question.reply, question.lines)
        timeout = question.timeout or (self.brief_timeout if question.optional else None)
        try:
            reply = await ask(timeout, partial(self._matches, question.reply))
        except (NoReply, Refused) as error:
            if question.optional and not isinstance(error, Interrupted):
                return {}
            raise NoReply(f"{error}, where {str(question.reply)!r} was expected") from None
        self._take(question, reply)
        fields = question.reply.match(reply.lines, self._address) or Fields()
        return {name: text.strip("\0 ") for name, text in fields.items() if name in NAMEPLATE}

    def wrap(self, command: str) -> bytes:
        settings = self._settings
        text = framed(command, settings, self.profile.addresses.prefix, self.setup.address)
        self._echo = "" if not settings.echo else text if settings.binary else text.strip()
        data = (command if isinstance(command, Bare) else text + self.terminator).encode("latin-1")
        return Enquiry(data) if isinstance(command, _Question) else data

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        if self._echo and not self._settings.reply_end:  # With no line ends, it cannot be told from the reply later.
            echo = (self._echo + self.terminator).encode("latin-1")
            if echo.startswith(received) and received != echo:
                return [], received
            received, self._echo = received.removeprefix(echo), ""
        return super().split(received)

    def _gather(self, data: bytes) -> None:
        super()._gather(data)
        if self._settings.prompt and not self.silence:
            self._await_silence(self._settings.silence_ms / 1000)

    def _end_fragment(self) -> None:
        """A prompt may follow the last line with no terminator between them. Only silence shows that it is one."""
        text = self.fragment.rstrip(" ")
        for prompt in self._settings.end_marks[: len(self._settings.prompt)]:
            if prompt and text.endswith(prompt):
                self._buffer = b""
                return self._hand_out([text.removesuffix(prompt).strip("\r\n"), prompt])
        return super()._end_fragment() if self.silence else None

    def _decode(self, value: LineValue, reply: Reply | None) -> Answer:
        """`otherwise` is for a model that never says. It must not stand in for a line that was lost."""
        if value.otherwise and reply and self._matches(value.reply, reply):
            self._stated.add(id(value))
        elif id(value) in self._stated and (reply is None or value.lines == ANY_NUMBER):
            return NoReading(Fault.ERROR, f"its answer to {self._question_of(value)!r} lacks what it had before")
        return value.decode(*reply, self._address) if reply else value.assumed

    async def _read(self, value: LineValue) -> Reply | None:
        request = self.profile.requests[value.source]
        if value.unasked:
            wanted = partial(self._matches, value.reply)
            return await self._exchange_for(None, value.reply, None, self._timeout_of(value), wanted)
        ask = partial(self._answer, self._question_of(value), value.reply, request.lines, request.timeout)
        if self.inbox and (request.lines or value.reply.line_count) == 1 and not self._settings.end_marks:
            ask = partial(self._answer_beside_printouts, value, ask)
        if self.setup.replies_can_repeat:
            ask = partial(self._repeats.answer, value.source, ask, self._slowest)
        return await (self._optional.ask(value.source, ask) if request.optional else ask())

    async def _answer_beside_printouts(
        self, value: LineValue, ask: Callable[..., Awaitable[Reply]], but: Reply | None = None
    ) -> Reply:
        """A line that is no answer may begin a printout. If no answer follows, the next line is taken as it is."""
        fits = partial(self._fits, value)
        was_in_doubt = value.source in self._in_doubt
        self._in_doubt.add(value.source)
        reply = await ask(but, None if was_in_doubt else fits)
        if fits(reply):
            self._in_doubt.discard(value.source)
        return reply

    def _fits(self, value: LineValue, reply: Reply) -> bool:
        """A text does not fit where the last answer had a number."""

        def kind(reply: Reply) -> type | None:
            answer = value.decode(*reply, self._address)
            return type(answer.code) if isinstance(answer, tuple) else None

        try:
            usual = self._understood.get(value.source)
            return not (kind(reply) is str and usual and kind(usual[1]) is not str)
        except Garbled:
            return False

    async def _answer(
        self,
        command: str | None,
        form: ReplyForm | None,
        count: int | None,
        timeout: float | None,
        but: Reply | None = None,
        fits: Callable[[Reply], bool] | None = None,
    ) -> Reply:
        """A bare number does not name its question, so a reply that is still owed is waited for first."""
        if self._active_at < self._missed_at and (owed_for := self._late_until - time.monotonic()) > 0:
            with suppress(NoReply):
                await self.prompt(None, bool, timeout=owed_for)
        is_wanted = (lambda reply: reply != but and (not fits or fits(reply))) if but or fits else None
        try:
            self._last = await self._exchange_for(command, form, count, timeout, is_wanted)
        except Interrupted:
            self._overdue = form, time.monotonic() + (timeout or self._settings.timeout_ms / 1000)
            raise
        except NoReply:
            self._missed_at = time.monotonic()
            self._late_until = self._missed_at + LATE_TIMEOUTS * self.timeout
            raise
        self._was_command = False
        return self._last

    async def _exchange_for(
        self,
        command: str | None,
        form: ReplyForm | None,
        count: int | None,
        timeout: float | None,
        is_wanted: Callable[[Reply], bool] | None = None,
    ) -> Reply:
        count = (form.line_count if form else 1) if count is None else count
        collector = self._collector = Collector(self._opener, command, form, count, is_wanted)
        try:
            await self._collect(command, collector, timeout)
            if form and command is not None and self._settings.enquiry_text:
                collector.outcome = None
                await self._collect(Bare(self._settings.enquiry_text), collector, timeout)
            if count == ANY_NUMBER and not self._settings.end_marks:
                await self._fall_silent(self._settings.silence_ms / 1000)
                reply = self._without_unasked(collector.reply)
            else:
                reply = collector.reply
            self._notice(command, reply)
            return reply
        finally:
            self._collector = None

    async def _collect(self, command: str | None, collector: Collector, timeout: float | None) -> None:
        seconds = timeout or self._settings.timeout_ms / 1000
        if command is None or seconds > LONG:
            await self.ask_patiently(command, lambda _: collector.outcome, seconds)
        else:
            await self.ask(command, lambda _: collector.outcome, timeout=timeout)

    async def _fall_silent(self, seconds: float) -> None:
        """Waits that long, and then until nothing has come for that long."""
        self._is_listening = True
        try:
            with anyio.move_on_after(seconds + LONG):
                await anyio.sleep(seconds)
                while (left := seconds - self.quiet_for) > 0:
                    await anyio.sleep(left + 0.001)
        finally:
            self._is_listening = False

    async def _send_unanswered(self, command: str) -> None:
        await self.send(command)
        if self._settings.refusal_forms:
            collector = self._collector = Collector(self._opener, command, None, 1)
            try:
                self._is_listening = True
                await anyio.sleep(self.pause)
                _ = collector.reply
            finally:
                self._collector, self._is_listening = None, False

    async def _fence_off_copies(self, expect: ReplyForm) -> None:
        """A copy of the last line must neither confirm nor refuse a command, so a question goes between the two."""
        last = self._last
        for value, usual in self._understood.values():
            if usual != last and not self._matches(expect, usual) and not value.timeout:
                with suppress(NoReply, Refused):
                    lines = self.profile.requests[value.source].lines
                    self._take(value, await self._answer(self._question_of(value), value.reply, lines, None, but=last))
                return

    async def _give_sign_of_life(self) -> None:
        for value, _ in self._understood.values():
            if not value.optional:
                await self.identify(value)
                return

    def _notice(self, question: str | None, reply: Reply) -> None:
        for status in self.watched:
            if question and question == self._question_of(status) and not self.noticed:
                with suppress(Garbled):
                    self.noticed = ", ".join(reasons(status, status.decode(*reply, self._address)))

    def _take(self, value: LineValue, reply: Reply) -> None:
        self._understood[value.source] = value, reply
        self._last, self._was_command = reply, False
        self._repeats.note(value.source, reply)

    def _offer(self, frame: str) -> bool:
        line = self._without_echo(frame.rstrip().removesuffix(self._tail) if self._tail else frame)
        if self._is_setting_up or not (line if self._settings.binary else line.strip()):
            return True
        is_open = self._question or self._is_listening or (self._collector and self._collector.takes_more)
        collector = self._collector if is_open else None
        if self._is_unasked(line, collector.form if collector else None):
            return True
        if collector and collector.take(line):
            super()._offer(line)
            return True
        if not collector:
            super()._offer(line)
        if line.strip() in self._settings.end_marks:
            return True
        if collector or not self.is_shared or self._names_us(line):  # The others' replies on a bus are no copies.
            self._repeats.hear_stray()
        return False

    def _names_us(self, frame: str) -> bool:
        try:
            reply = Reply((self._opener.open(frame)[0],))
        except Garbled:
            return False
        if self._opener.prefix or ADDRESS in names_in(self._settings.reply_frame or self._settings.frame):
            return True
        forms = (value.reply for value, _ in self._understood.values())
        return any(ADDRESS in form.names and self._matches(form, reply) for form in forms)

    @property
    def _is_awaiting_reply(self) -> bool:
        return self._question is not None or self._is_listening or self._is_setting_up

    def _without_unasked(self, reply: Reply) -> Reply:
        """A fixed line that may have come unasked is the answer only if there is no other."""
        forms = [each.reply for each in self.profile.unasked if not {*each.reply.names} - {ADDRESS}]
        asked = tuple(line for line in reply.lines if not any(self._matches(form, Reply((line,))) for form in forms))
        return reply._replace(lines=asked or reply.lines[-1:])

    def _without_echo(self, line: str) -> str:
        if self._echo and line.lstrip().startswith(self._echo):
            rest = line.lstrip().removeprefix(self._echo)
            if not rest.strip() or rest[0] in self.terminator:
                line, self._echo = rest.removeprefix(self.terminator).lstrip("\r\n"), ""
        return line

    def _is_unasked(self, frame: str, awaited: ReplyForm | None) -> bool:
        overdue, until = self._overdue
        if not (self.profile.unasked or overdue):
            return False
        try:
            text, around = self._opener.open(frame)
        except Garbled:
            text, around = frame, None
        reply, is_sound = Reply((text,), around), around is not None or not self._settings.reply_envelope
        if awaited and awaited.has_fixed_text and self._matches(awaited, reply):
            return False
        if overdue and time.monotonic() < until and overdue.has_fixed_text and self._matches(overdue, reply):
            self._overdue = None, 0
            return True
        for value in self.profile.unasked:
            if self._matches(value.reply, reply) and repr(value.reply) != repr(awaited):
                if is_sound:
                    self._replies[value.source] = _Taken(reply, self.arrived, time.monotonic())
                return True
        return False

    def _unacknowledged(self, command: str, line: str) -> Exception:
        if any(line == str(reply) for _, reply in self._understood.values()) or time.monotonic() < self._overdue[1]:
            return Garbled(f"{command!r} was answered with {line!r}, which belongs to an earlier question")
        if self._settings.refusals:
            return Garbled(f"{command!r} was answered with {line!r}, which is no acknowledgement and no known refusal")
        return super()._unacknowledged(command, line)

    def _matches(self, form: ReplyForm, reply: Reply) -> bool:
        return form.match(reply.lines, self._address) is not None

    def _question_of(self, value: LineValue) -> str | None:
        return _Question(addressed(value.ask, self.setup.address).fill()) if value.ask else None

    def _timeout_of(self, value: LineValue) -> float:
        return self.profile.requests[value.source].timeout or self._settings.timeout_ms / 1000
