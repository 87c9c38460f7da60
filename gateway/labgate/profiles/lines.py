"""Profiles of line protocols: their keys, and their link."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import PlainValidator, model_validator

from labgate.profiles.fields import Milliseconds, number_in
from labgate.profiles.templates import ANYTHING, NAMEPLATE, UNIT, VALUE, CommandTemplate, ReplyTemplate
from labgate.profiles.values import LinkSettings, ProfileLink, Purpose, Raw, Value
from labgate.sdk import Garbled, NoReading, NoReply
from labgate.sdk.repeats import Repeats
from labgate.yamlfile.sections import tidy

LATE_TIMEOUTS = 2
"""For how many more timeouts a reply that did not come is still expected."""

_WRITTEN = (Purpose.SETPOINT, Purpose.SWITCH, Purpose.COMMAND)
_ASKED = tuple(purpose for purpose in Purpose if purpose is not Purpose.COMMAND)
_CHARACTERS = {"cr": "\r", "lf": "\n", "etx": "\x03", r"\r": "\r", r"\n": "\n"}
_NAMED_CHARACTER = re.compile(r"<?(cr|lf|etx|\\r|\\n)>?(?:[ +/-](?=.))?", re.IGNORECASE)

CommandText = Annotated[CommandTemplate, PlainValidator(CommandTemplate.parse)]
ReplyText = Annotated[ReplyTemplate, PlainValidator(ReplyTemplate.parse)]


def _terminator(given: Any) -> str:
    text = _NAMED_CHARACTER.sub(lambda name: _CHARACTERS[name[1].lower()], given) if isinstance(given, str) else ""
    if not re.fullmatch(r"[^\w\\\x11\x13]{1,4}", text) or not text.isascii() or text.endswith(" "):
        raise ValueError(r'expected the characters that end a line, such as "\r\n", "\r" or CRLF')
    return text


class LineSettings(LinkSettings):
    terminator: Annotated[str, PlainValidator(_terminator)] = "\r\n"
    reply_terminator: Annotated[str, PlainValidator(_terminator)] = ""
    pause_ms: Milliseconds = 100


class LineValue(Value):
    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = Value.only_for | {
        "ask": _ASKED,
        "unstable_reply": (Purpose.WEIGHT,),
        "send": _WRITTEN,
        "expect": _WRITTEN,
        "send_on": (Purpose.SWITCH,),
        "send_off": (Purpose.SWITCH,),
    }

    ask: CommandText | None = None
    reply: ReplyText = ReplyTemplate.parse("{}")
    unstable_reply: ReplyText | None = None
    send: CommandText | None = None
    send_on: CommandText | None = None
    send_off: CommandText | None = None
    expect: ReplyText | None = None

    @model_validator(mode="before")
    @classmethod
    def _pair_up(cls, data: Any) -> Any:
        """With one exchange only, `reply` and `expect` can only mean the same."""
        data = tidy(data, cls)
        if not isinstance(data, dict) or {"reply", "expect"} <= {*data}:
            return data
        sends = bool({"send", "send_on", "send_off"} & {*data})
        renamed = {(True, False): {"expect": "reply"}, (False, True): {"reply": "expect"}}.get(
            ("ask" in data, sends), {}
        )
        return {renamed.get(key, key): each for key, each in data.items()}

    def check(self, purpose: Purpose) -> None:
        super().check(purpose)
        if purpose not in _WRITTEN and not self.ask:
            raise ValueError("needs 'ask'")
        if purpose in (Purpose.SETPOINT, Purpose.COMMAND) and not self.send:
            raise ValueError("needs 'send'")
        if bool(self.send_on) != bool(self.send_off) or (self.send and self.send_on):
            raise ValueError("give either 'send', or both 'send_on' and 'send_off'")
        if not (self.ask or self.is_writable):
            raise ValueError("needs 'ask' or 'send'")
        if self.send and not self.send.has_field and purpose is not Purpose.COMMAND:
            raise ValueError("'send' needs {} where the value goes")
        for key in ("ask", "send_on", "send_off", *["send"] * (purpose is Purpose.COMMAND)):
            if (command := getattr(self, key)) and command.has_field:
                raise ValueError(f"'{key}' has no value to put in a field")
        allowed = {Purpose.IDENTITY: (*NAMEPLATE.values(),), Purpose.WEIGHT: (UNIT,)}.get(purpose, ())
        for reply in filter(None, (self.reply, self.unstable_reply)):
            if stray := [name for name in reply.fields if name not in (VALUE, ANYTHING, *allowed)]:
                raise ValueError(f"{{{stray[0]}}} has no meaning for {purpose.value}; write {{*}} to pass over it")
            if VALUE not in reply.fields and purpose is not Purpose.IDENTITY:
                raise ValueError("a reply needs {} where the value stands")
        if self.unstable_reply == self.reply:
            raise ValueError("'unstable_reply' must differ from 'reply'")
        _ = self._absent_lines

    @property
    def is_readable(self) -> bool:
        return self.ask is not None

    @property
    def is_writable(self) -> bool:
        return bool(self.send or self.send_on)

    @property
    def resolution(self) -> Decimal | None:
        decimals = self.send.decimals if self.send else None
        return None if decimals is None else abs(self.scale).scaleb(-decimals)

    @property
    def question(self) -> str:
        assert self.ask
        return self.ask.filled()

    def switching(self, on: bool) -> str:
        command = self.send or (self.send_on if on else self.send_off)
        assert command
        code = self.code_for(on)
        number = number_in(code) if command.form else None
        return command.filled(code if number is None else number)

    def means(self, raw: Raw, code: str) -> bool:
        return raw.code.lower() == code.lower() if isinstance(raw.code, str) else raw.code == number_in(code)

    def decode(self, line: str) -> Raw | NoReading:
        raw = self._raw(line)
        for code, whole_line in self._absent_lines.items():
            if (raw and self.means(raw, code)) or whole_line.with_text(line) is not None:
                return self.absence(code)
        if raw is None:
            raise Garbled(f"{self.question!r} was answered with {line!r}, where {str(self.reply)!r} was expected")
        return raw

    @cached_property
    def _absent_lines(self) -> dict[str, ReplyTemplate]:
        return {code: ReplyTemplate.parse(code.replace("\N{MINUS SIGN}", "-")) for code in self.no_reading}

    def _raw(self, line: str) -> Raw | None:
        # The unstable one goes first, since a {*} in the other may match its mark.
        for reply in filter(None, (self.unstable_reply, self.reply)):
            if fields := reply.with_number(line):
                return Raw(Decimal(fields[VALUE].replace(" ", "")), fields.get(UNIT), reply is self.unstable_reply)
        fields = self.reply.with_text(line)
        return Raw(fields[VALUE].strip()) if fields else None


class _Reply(NamedTuple):
    line: str
    arrived: float
    taken: float


class TextLink(ProfileLink[LineValue]):
    reply_tail = ""
    """What stands before the last character of a reply's terminator."""
    _missed_at = _late_until = 0.0
    _last_line, _was_command = "", False

    @classmethod
    def of(cls, settings: LineSettings) -> type["TextLink"]:
        class ConfiguredTextLink(TextLink):
            terminator = settings.terminator
            reply_end = settings.reply_terminator[-1:]
            reply_tail = (settings.reply_terminator or settings.terminator)[:-1].strip()
            timeout, gap, pause = settings.timeout_ms / 1000, settings.gap_ms / 1000, settings.pause_ms / 1000

        return ConfiguredTextLink

    async def fetch(self, values: Sequence[LineValue], reader: object = None) -> list[Raw | NoReading]:
        replies = {key: each for key, each in self._replies.items() if reader and each.taken >= self.cycle_began}
        found = []
        for value in values:
            if (question := value.question) not in replies:
                line = await self._checked_answer(question)
                replies[question] = self._replies[question] = _Reply(line, self.arrived, time.monotonic())
            found.append(value.decode(replies[question].line))
            if isinstance(found[-1], Raw):
                self._understood[question] = replies[question].line
        self.arrivals = [replies[value.question].arrived for value in values]
        self.arrived = self.arrivals[0]
        return found

    def is_one_request(self, values: Sequence[LineValue]) -> bool:
        return len({value.question for value in values}) == 1

    async def store(self, value: LineValue, number: Decimal) -> None:
        assert value.send
        await self._tell(value.send.filled(value.unscaled(number)), value.expect)

    async def switch(self, value: LineValue, on: bool) -> None:
        await self._tell(value.switching(on), value.expect)

    async def carry_out(self, command: LineValue) -> None:
        assert command.send
        await self._tell(command.send.filled(), command.expect, self.setup.settle_timeout)

    async def identify(self, question: LineValue) -> dict[str, str]:
        """Passes over other lines, since a late reply may come first."""

        def accept(frame: str) -> dict[str, str] | None:
            if (fields := question.reply.with_text(line := self._trimmed(frame))) is not None:
                self._take(question.question, line)
            return fields

        try:
            fields = await self.ask(question.question, accept)
        except NoReply as silence:
            raise NoReply(f"{silence}, where {str(question.reply)!r} was expected") from None
        return {name: text.strip() for name, text in fields.items() if name != VALUE}

    async def _tell(self, command: str, expect: ReplyTemplate | None, timeout: float | None = None) -> None:
        self._replies.clear()
        self._repeats.forget()
        if expect is None:
            await self.send(command)
            return
        if self.setup.replies_can_repeat and (self._was_command or expect.with_text(self._last_line) is not None):
            await self._fence_off_copies(expect)
        line = await self._answer(command, timeout)
        self._repeats.note(command, line)
        self._was_command = True
        if expect.with_text(line) is None:
            raise self._unacknowledged(command, line)

    async def _fence_off_copies(self, expect: ReplyTemplate) -> None:
        """A copy of the last line must neither confirm nor refuse a command, so a question goes between the two."""
        last = self._last_line
        for question, usual in self._understood.items():
            if usual != last and expect.with_text(usual) is None:
                with suppress(NoReply):
                    self._take(question, await self._answer(question, but=last))
                return

    def _take(self, question: str, line: str) -> None:
        self._understood[question] = self._last_line = line
        self._was_command = False
        self._repeats.note(question, line)

    def _offer(self, frame: str) -> bool:
        if not (is_taken := super()._offer(frame)) and self._trimmed(frame):
            self._repeats.hear_stray()
        return is_taken

    def _unacknowledged(self, command: str, line: str) -> Exception:
        if line in self._understood.values():
            return Garbled(f"{command!r} was answered with {line!r}, which belongs to an earlier question")
        return super()._unacknowledged(command, line)

    @cached_property
    def _replies(self) -> dict[str, _Reply]:
        return {}

    @cached_property
    def _understood(self) -> dict[str, str]:
        """The latest sound answer to each question."""
        return {}

    @cached_property
    def _repeats(self) -> Repeats[str]:
        return Repeats()

    async def _checked_answer(self, question: str) -> str:
        if not self.setup.replies_can_repeat:
            return await self._answer(question)
        return await self._repeats.answer(question, partial(self._answer, question), self._slowest)

    async def _answer(self, command: str, timeout: float | None = None, but: str = "") -> str:
        """A bare number does not name its question, so a reply that is still owed is waited for first."""

        def accept(frame: str) -> str | None:
            return None if (line := self._trimmed(frame)) in ("", but) else line

        if self._active_at < self._missed_at and (owed_for := self._late_until - time.monotonic()) > 0:
            with suppress(NoReply):
                await self.prompt(None, bool, timeout=owed_for)
        try:
            self._last_line, self._was_command = await self.ask(command, accept, timeout=timeout), False
        except NoReply:
            self._missed_at = time.monotonic()
            self._late_until = self._missed_at + LATE_TIMEOUTS * self.timeout
            raise
        return self._last_line

    def _trimmed(self, frame: str) -> str:
        return frame.strip().removesuffix(self.reply_tail).strip()
