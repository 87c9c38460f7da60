"""Puts the frames of one reply together."""

import re
from collections.abc import Callable
from typing import NamedTuple

from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import ANY_NUMBER
from labgate.profiles.link import refusal
from labgate.profiles.templates import ReplyForm
from labgate.sdk import Fields, Garbled, InstrumentError, Template
from labgate.sdk.template import ADDRESS, VALUE

MAX_LINES = 1000


class Reply(NamedTuple):
    lines: tuple[str, ...] = ()
    around: Fields | None = None
    """The fields of its frame."""

    def __str__(self) -> str:
        return "\n".join(each.strip() for each in self.lines)


class Opener(NamedTuple):
    """Takes the frame and the address off a line."""

    settings: LineSettings
    address: int | str | None
    prefix: Template | None

    def open(self, frame: str) -> tuple[str, Fields | None]:
        """Raises Garbled."""
        around, settings = None, self.settings
        if envelope := settings.reply_envelope:
            around = envelope.unwrap(frame, **({} if self.address is None else {ADDRESS: self.address}))
            frame = around.pop(VALUE)
        if settings.encoding != "latin-1":
            frame = frame.encode("latin-1").decode(settings.encoding, "replace")
        if self.prefix and self.address is not None:
            if not frame.startswith(prefix := self.prefix.fill(address=self.address)):
                raise Garbled(f"{frame!r} came, which does not start with this instrument's {prefix!r}")
            frame = frame.removeprefix(prefix)
        return frame, around


class Collector:
    """`outcome` is None until the reply is whole. With no `form`, it waits only for what ends every reply."""

    def __init__(
        self,
        opener: Opener,
        command: str | None,
        form: ReplyForm | None,
        count: int,
        is_wanted: Callable[[Reply], bool] | None = None,
    ) -> None:
        """With `is_wanted`, other replies and damaged ones are passed over."""
        self._opener, self._settings, self._command = opener, opener.settings, command
        self.form, self._count, self._is_wanted = form, count, is_wanted
        self.awaits_ack = bool(self._settings.ack_text) and command is not None
        self.outcome: Reply | InstrumentError | None = None
        self._reply = Reply()
        self._error: InstrumentError | None = None

    @property
    def reply(self) -> Reply:
        """All that has come so far."""
        if self._error:
            raise self._error
        return self._reply

    @property
    def takes_more(self) -> bool:
        """A reply that ends in silence goes on after its first line has answered the question."""
        return self.outcome is not None and self._count == ANY_NUMBER and not self._settings.end_marks

    def take(self, frame: str) -> bool:
        """False if it is no part of this reply."""
        settings = self._settings
        if self.outcome is not None and self._count != ANY_NUMBER:
            return False
        if frame.strip() in settings.end_marks:
            return self._end()
        if self.awaits_ack and (frame if settings.binary else frame.strip(" ")) == settings.ack_text:
            self.awaits_ack = False
            return (
                self._end(is_only_ack=True) if settings.enquiry_text or not (self.form or settings.end_marks) else True
            )
        try:
            self._add(frame)
        except InstrumentError as error:
            if self._is_wanted and isinstance(error, Garbled):
                return False
            self._error = self._error or error
        is_whole = self._error or len(self._reply.lines) >= self._count
        return self._end() if is_whole and not settings.end_marks else True

    def _add(self, frame: str) -> None:
        self._check_refusal(frame)
        text, around = self._opener.open(frame)
        self._check_refusal(text)
        if self.awaits_ack:
            raise Garbled(
                f"{self._command!r} was answered with {frame!r}, where {self._settings.ack_text!r} was expected"
            )
        has_several = (self._count != 1 or self._settings.end_marks) and not self._settings.binary
        lines = [each for each in re.split("[\r\n]", text) if each.strip()] if has_several else [text]
        self._reply = Reply((*self._reply.lines, *lines)[:MAX_LINES], around)

    def _check_refusal(self, text: str) -> None:
        for form, reason in self._settings.refusal_forms:
            if form.match((text,), self._opener.address) is not None:
                raise refusal(f"{self._command!r} was answered with {text.strip()!r}", reason)

    def _end(self, is_only_ack: bool = False) -> bool:
        if self._error or is_only_ack or not self._is_wanted or self._is_wanted(self._reply):
            self.outcome = self._error or self._reply
            return True
        # The end of this may be the start of what is wanted.
        keep = 0 if self._settings.end_marks else MAX_LINES if self._count == ANY_NUMBER else self._count - 1
        self._reply = Reply(self._reply.lines[-keep:] if keep else ())
        return self._count != 1
