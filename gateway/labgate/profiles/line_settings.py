"""The `link` of a line profile: how commands and replies are framed."""

import codecs
import re
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from labgate.profiles.dialect import Dialect
from labgate.profiles.fields import WHOLE, Label, LinkSettings, Milliseconds, listed, one_of, plain, with_reasons
from labgate.profiles.templates import ReplyForm, template_of
from labgate.sdk import Checksum, Counted, Delimited, Envelope
from labgate.sdk.checksums import CHECKSUM
from labgate.sdk.formats import format_of
from labgate.sdk.template import CONTROLS
from labgate.yamlfile.sections import Section

_CHARACTERS = {name.lower(): each for name, each in CONTROLS.items()} | {r"\r": "\r", r"\n": "\n"}
_NAMED_CHARACTER = re.compile(
    rf"[<{{]?({'|'.join(map(re.escape, sorted(_CHARACTERS, key=len, reverse=True)))})[>}}]?(?:[ +/-](?=.))?",
    re.IGNORECASE,
)
_SPELT_OUT = re.compile(r"[;:!#$%&*@~|](?!CR|LF|ETX)[A-Z]{1,3}")
"""As in `;FF`, where the letters are no form feed."""
Count = Annotated[int, Field(ge=0, le=4096), WHOLE]


def _terminator(given: Any) -> str:
    if isinstance(given, str) and plain(given) in ("", "none") and given != " ":
        return ""
    if isinstance(given, str) and _SPELT_OUT.fullmatch(given):
        return given
    text = _NAMED_CHARACTER.sub(lambda name: _CHARACTERS[name[1].lower()], given) if isinstance(given, str) else ""
    if not re.fullmatch(r"[^\w\\]{1,4}", text) or not text.isascii() or text.endswith(" "):
        raise ValueError(r'expected the characters that end a line, such as "\r\n", "\r" or CRLF, or none')
    return text


def _encoding(name: str) -> str:
    try:
        name = codecs.lookup(re.sub(r"^(?:code ?page|ibm|dos|oem)[- ]?", "cp", name.lower())).name
        if "a\r\n".encode(name) == b"a\r\n":
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(
        f"{name[:40]!r} is no known encoding of a serial line; valid: latin-1, cp437, cp1252, utf-8 and the like"
    )


Terminator = Annotated[str, PlainValidator(_terminator)]
Encoding = Annotated[Label, AfterValidator(_encoding)]
DecimalMark = Annotated[str, one_of({".": "point dot period", ",": "comma"})]
Texts = Annotated[tuple[str, ...], BeforeValidator(listed)]


class ChecksumKeys(Section):
    method: Label = "sum"
    """`sum`, `xor`, or a CRC by its name in the RevEng catalogue, such as `CRC-16/MODBUS`."""
    skip: Count = 0
    """How many bytes at the start are not counted."""
    skip_last: Count = 0
    """How many bytes just before the checksum are not counted."""
    of_hex: bool = False
    """`true` counts the bytes for which pairs of hex digits stand."""
    initial: Annotated[int, Field(ge=0), WHOLE] = 0
    """The number from which `sum` or `xor` starts."""
    negate: bool = False
    """`true` takes the two's complement."""
    invert: bool = False
    """`true` takes the one's complement."""
    modulo: Annotated[int, Field(ge=2), WHOLE] | None = None
    """The remainder of this is taken; by default 256 for a sum."""
    offset: Annotated[int, Field(ge=0), WHOLE] = 0
    """This is added last."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        return {"method": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        _ = self.checksum
        return self

    @property
    def checksum(self) -> Checksum:
        return Checksum(**self.model_dump())


class LengthKeys(Section):
    at: Count | None = None
    format: Label = "uint8"
    plus: Count = 0

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        return {"plus": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not format_of(self.format).width:
            raise ValueError("its format needs a width, as uint8 or 02X have")
        if self.at is None and not self.plus:
            raise ValueError("give the number of bytes, or under 'at' the place of the field that states it")
        return self


class LineSettings(LinkSettings):
    timeout_ms: Annotated[float, Field(ge=50, le=3_600_000)] = 1000
    """The time to wait for a reply."""
    terminator: Terminator | None = None
    """What ends a command, such as `CRLF` (the default), `CR`, `ETX`, `none`, or the literal text `";FF"`."""
    reply_terminator: Terminator | None = None
    """What ends a reply, if it differs."""
    pause_ms: Annotated[float, Field(ge=0, le=3000)] = 100
    """The wait after a command that has no reply."""
    silence_ms: Annotated[Milliseconds, Field(ge=5)] = 100
    """The silence that ends a reply which has no other end."""
    binary: bool = False
    """`true` if templates are bytes in hex, as in `"20 03 {:int16}"`, with no terminator by default."""
    encoding: Encoding = "latin-1"
    """The text's encoding, such as `cp437` or `utf-8`."""
    decimal_mark: DecimalMark = "."
    """`","` for a decimal comma, in both directions."""

    frame: str | None = None
    """A template for what stands around each command and reply, before the terminator."""
    command_frame: str | None = None
    """The frame of commands, if it differs."""
    reply_frame: str | None = None
    """The frame of replies, if it differs."""
    checksum: ChecksumKeys | None = None
    """How the frame's `{checksum}` is calculated."""
    reply_checksum: ChecksumKeys | None = None
    """The checksum of replies, if it differs."""
    reply_length: LengthKeys | None = None
    """A reply's length in bytes; or `{at: 4, format: uint8, plus: 6}`: the number in byte 4 (from 0), plus 6."""

    echo: bool = False
    """`true` if the instrument or the adapter may send each command back."""
    prompt: Texts = ()
    """One or more texts, such as `">"`, that end every reply and have no terminator."""
    last_line: Texts = ()
    """One or more lines, such as `OK`, that end every reply."""
    bare: Texts = ()
    """Replies with no terminator, such as `"{ACK}"`; no other reply may start like one."""
    ack: str | None = None
    """A reply that comes first for each accepted command."""
    enquiry: str | None = None
    """What must be sent after `ack`, with no terminator, to get the data."""
    expect: Any = None
    """The acknowledgement of every command, unless that has its own or `expect: none`."""
    refusals: Annotated[dict[str, Label | None], BeforeValidator(with_reasons)] = Field(default_factory=dict)
    """Replies that refuse a command, with their meanings; they may hold `{*}`."""

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        for key in (
            "command_envelope",
            "reply_envelope",
            "end_marks",
            "refusal_forms",
            "ack_text",
            "enquiry_text",
            "reply_framing",
        ):
            try:
                getattr(self, key)
            except ValueError as error:
                raise ValueError(f"{re.sub('_envelope', '_frame', re.sub('_forms|_text', '', key))}: {error}") from None
        frames = "".join(filter(None, (self.frame, self.command_frame, self.reply_frame)))
        if (self.checksum or self.reply_checksum) and f"{{{CHECKSUM}" not in frames.lower():
            raise ValueError(
                'a checksum needs a frame that shows its place and format, such as frame: "{}{checksum:02X}"'
            )
        if self.enquiry and not self.ack:
            raise ValueError("an 'enquiry' is sent after the 'ack', so give that too")
        if self.reply_length and self.reply_terminator:
            raise ValueError("give 'reply_length' or 'reply_terminator', not both")
        return self

    @property
    def dialect(self) -> Dialect:
        return Dialect(is_binary=self.binary, decimal_mark=self.decimal_mark, encoding=self.encoding)

    @property
    def command_end(self) -> str:
        return ("" if self.binary else "\r\n") if self.terminator is None else self.terminator

    @property
    def reply_end(self) -> str:
        return "" if self.reply_length else self.command_end if self.reply_terminator is None else self.reply_terminator

    @cached_property
    def command_envelope(self) -> Envelope | None:
        return self._envelope(self.command_frame or self.frame, self.checksum)

    @cached_property
    def reply_envelope(self) -> Envelope | None:
        return self._envelope(self.reply_frame or self.frame, self.reply_checksum or self.checksum)

    @cached_property
    def end_marks(self) -> list[str]:
        """Any of them ends a reply of however many lines."""
        return [self.literal(each).strip() for each in (*self.prompt, *self.last_line)]

    @cached_property
    def refusal_forms(self) -> list[tuple[ReplyForm, str]]:
        return [(ReplyForm.parse(text, self.dialect), reason or "") for text, reason in self.refusals.items()]

    @cached_property
    def ack_text(self) -> str:
        return self.literal(self.ack or "")

    @cached_property
    def enquiry_text(self) -> str:
        return self.literal(self.enquiry or "")

    @cached_property
    def reply_framing(self) -> Delimited | Counted | None:
        """None for plain lines."""
        bare = tuple(self.literal(each).encode(self.encoding) for each in (*self.prompt, *self.bare))
        if b"" in bare:
            raise ValueError("a prompt or a bare reply cannot be empty")
        bare, envelope = tuple(sorted(bare, key=len, reverse=True)), self.reply_envelope
        if length := self.reply_length:
            start = envelope.start.encode("latin-1") if envelope else b""
            return Counted(length.plus, start, length.at, length.format, bare)
        if self.reply_end:
            if self.reply_end[-1].isalpha():  # That letter alone may be part of a reply.
                return Delimited(self.reply_end.encode(), bare=bare)
            is_plain = not bare and self.reply_end[-1] not in "\x11\x13"
            return None if is_plain else Delimited(self.reply_end[-1].encode(), bare=bare)
        end, trailer = envelope.end if envelope else ("", 0)
        return Delimited(end.encode("latin-1"), trailer, bare)

    @property
    def ends_in_silence(self) -> bool:
        return isinstance(self.reply_framing, Delimited) and not self.reply_framing.end

    def literal(self, text: str) -> str:
        if text in CONTROLS and not self.binary:
            return CONTROLS[text]
        template = template_of(text, self.dialect)
        if template.fields:
            raise ValueError(f"{text!r} can hold no field")
        return template.literals[0]

    def _envelope(self, text: str | None, keys: ChecksumKeys | None) -> Envelope | None:
        return None if text is None else Envelope(template_of(text, self.dialect), keys.checksum if keys else None)
