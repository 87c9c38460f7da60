"""The keys of a value in a line profile: the request that reads it, its place in the reply, and its command."""

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, ClassVar

from pydantic import Field, PlainValidator

from labgate.profiles.dialect import Dialect
from labgate.profiles.fields import Label, Places, listed, number_in, plain, whole_in
from labgate.profiles.templates import CommandText, ReplyText, addressed, names_in
from labgate.profiles.values import SEND_OR_BOTH, TWO_STATES, WRITTEN, Answer, Purpose, Raw, Value, whole
from labgate.sdk import Fault, Fields, Garbled, NoReading, Template
from labgate.sdk.formats import Format
from labgate.sdk.template import ADDRESS, ANYTHING, NAMEPLATE, UNIT, VALUE
from labgate.yamlfile.documents import suggest
from labgate.yamlfile.sections import tidy

REQUEST_KEYS = ("ask", "reply", "lines", "timeout", "optional", "unasked")
ANY_NUMBER = 0
"""Of lines: the reply ends when the instrument falls silent."""

_ASKED = tuple(purpose for purpose in Purpose if purpose is not Purpose.COMMAND)
_QUALIFIERS = ("unit", "times", "decimals", "exponent", "faults")


def _line_count(given: Any) -> int:
    count = ANY_NUMBER if given == "any" else whole_in(given)
    if not (given == "any" or 1 <= count <= 200):
        raise ValueError("expected a number from 1 to 200, or any")
    return count


class LineValue(Value):
    only_for: ClassVar[dict[str, tuple[Purpose, ...]]] = Value.only_for | {
        "ask": _ASKED,
        "field": _ASKED,
        "otherwise": (Purpose.UNIT, Purpose.FACTOR, Purpose.FLAG, Purpose.STATUS),
        "flag": TWO_STATES,
        "unstable_reply": (Purpose.WEIGHT,),
        "send": WRITTEN,
        "expect": WRITTEN,
    }

    ask: CommandText | None = None
    """The question, which must be harmless to repeat."""
    reply: ReplyText = Field("{}", validate_default=True)
    """The line that answers it, or a list of lines; `{one_of: [...]}` takes the first form that fits."""
    unstable_reply: ReplyText | None = None
    """In a scale's `value`: the form of the reply for an unstable weight."""
    lines: Annotated[int, PlainValidator(_line_count)] | None = None
    """How many lines come, if more than `reply` has; `any` takes all until `silence_ms` have passed."""
    timeout: Annotated[float, Field(ge=0.05, le=3600)] | None = None
    """The seconds to wait for the reply, up to 3600."""
    otherwise: Label | None = None
    """The unit, factor, status or condition to assume if an `optional` question gets no answer."""
    unasked: bool = False
    field: Label = VALUE
    """The named field that holds it; `value: flow` is short for `value: {field: flow}`."""
    digit: Places | None = None
    """One digit, or several as in `2-3`, counted from 1 from the left."""
    flag: Label | None = None
    """True if the value holds this text."""
    send: CommandText | None = None
    """The command, with `{}` where the value goes."""
    expect: ReplyText | None = None
    """The acknowledgement, in which `{}` and `{*}` match anything; leave it out only if none comes."""

    @classmethod
    def read(cls, given: Any, dialect: Dialect, purpose: Purpose) -> Value:
        short = "send" if purpose is Purpose.COMMAND else "field"
        data = tidy({short: given} if isinstance(given, str) else given, cls)
        if isinstance(data, dict):
            if purpose is Purpose.REFUSAL:  # Its field is one of the acknowledgement, unless it asks.
                dialect = replace(dialect, sources={})
            data = _with_steps(_paired(_with_own_fields(_resolved(data, dialect, purpose))), dialect)
        return cls.model_validate(data, context=dialect)

    def check(self, purpose: Purpose) -> None:
        super().check(purpose)
        if purpose not in (*WRITTEN, Purpose.REFUSAL) and not self.is_readable:
            raise ValueError("needs 'ask'")
        if purpose in (Purpose.SETPOINT, Purpose.COMMAND) and not (self.send or self.steps or self.until):
            raise ValueError("needs 'send'")
        if self.send and (self.send_off or self.steps):
            raise ValueError(SEND_OR_BOTH)
        if not (self.is_readable or self.is_writable or self.until or purpose is Purpose.REFUSAL):
            raise ValueError("needs 'ask' or 'send'")
        if self.ask and {*self.ask.names} - {ADDRESS}:
            raise ValueError("'ask' has no value to put in a field")
        if self.digit and not self.digit.start:
            raise ValueError("digits are counted from 1, from the left")
        if self.unstable_reply and repr(self.unstable_reply) == repr(self.reply):
            raise ValueError("'unstable_reply' must differ from 'reply'")
        if purpose is not Purpose.IDENTITY and self.field == VALUE:
            for reply in filter(None, (self.reply, self.unstable_reply)):
                if VALUE not in reply.names:
                    named = [name for name in reply.names if name not in (ANYTHING, ADDRESS, UNIT)]
                    advice = f", or name its field, as in 'field: {named[0]}'" if named else ""
                    raise ValueError(f"a reply needs {{}} where the value stands{advice}")
        _ = self._absent_lines

    @property
    def is_readable(self) -> bool:
        return self.ask is not None or self.unasked

    @property
    def is_command(self) -> bool:
        return self.send is not None

    @property
    def is_two_state(self) -> bool:
        return self.flag is not None or super().is_two_state

    @property
    def assumed(self) -> Answer:
        """What holds if the instrument does not say."""
        if self.otherwise is None:
            return None
        number = number_in(self.otherwise)
        return self.part_of(Raw(self.otherwise if number is None else number, text=self.otherwise))

    @property
    def placeholders(self) -> list[str]:
        return [name for name in self.send.names if name != ADDRESS] if self.send else []

    @property
    def step(self) -> Decimal | None:
        return self._send_format.step

    @cached_property
    def names_unit(self) -> bool:
        """`{unit}` belongs to `{}`, and `{flow_unit}` to `{flow}`."""
        return self.unit is None and self.unit_field in self.reply.names

    @cached_property
    def unit_field(self) -> str:
        is_alone = len({*self.reply.names} - {ANYTHING, ADDRESS, UNIT}) == 1 and self.field != UNIT
        return UNIT if self.field == VALUE or (is_alone and UNIT in self.reply.names) else f"{self.field}_unit"

    @cached_property
    def source(self) -> str:
        """Values with the same one share a reply."""
        return str(self.ask) if self.ask else f"\0{self.reply!r}"

    def filled(self, filling: Mapping[str, Decimal | str], address: int | str | None) -> str:
        """A code is sent as the profile spells it, unless its field has the format of a number."""
        assert self.send
        template, given = addressed(self.send, address), dict[str, Decimal | str]()
        for name, form, _ in template.fields:
            number = number_in(each) if isinstance(each := filling.get(name, ""), str) and form.needs_number else None
            given[name] = each if number is None else number
        return template.fill(**given)

    def check_filling(self, filling: Mapping[str, Decimal | str]) -> None:
        if self.send:
            self.filled(filling, None)

    def as_written(self, raw: Decimal) -> Decimal:
        number = self._send_format.number(self._send_format.write(raw))
        return raw if number is None else number

    def means(self, raw: Raw, code: str) -> bool:
        if isinstance(raw.code, str):
            return raw.code.lower() == code.lower()
        return raw.code == number_in(code) if number_in(code) is not None else raw.text.lower() == code.lower()

    def decode(self, lines: tuple[str, ...], around: Fields | None = None, address: int | str | None = None) -> Answer:
        """`around` are the fields of the reply's frame."""
        # The unstable one goes first, since a {*} in the other may match its mark.
        unstable = self.unstable_reply.match(lines, address) if self.unstable_reply else None
        is_unstable = unstable is not None and self.field in unstable.numbers
        fields = unstable if is_unstable else self.reply.match(lines, address)
        raw = None if fields is None else self._raw(around if around and self.field not in self.reply.names else fields)
        for code, whole_line in self._absent_lines.items():
            if (raw and self.means(raw, code)) or any(whole_line.match(line) is not None for line in lines):
                return self.absence(code)
            if (
                raw
                and ANYTHING in whole_line.names
                and whole_line.match(raw.text) is not None
                and isinstance(raw.code, str)
            ):
                return self.absence(code)
        if fields is None and self.otherwise and self.lines == ANY_NUMBER:
            return self.assumed
        if fields is None:
            raise self.reply.mismatch(lines, address, str(self.ask) if self.ask else None)
        return self.part_of(raw._replace(unstable=True) if raw and is_unstable else raw)

    def take_from(self, fields: Fields) -> Answer:
        return self.part_of(self._raw(fields))

    def part_of(self, raw: Raw | None) -> Answer:
        """The digits, bits or flag that it picks."""
        if self.flag is not None:
            return Raw(Decimal(raw is not None and self.flag in raw.text))
        if raw and self.digit:
            if len(raw.text) < self.digit[-1]:
                raise Garbled(f"{raw.text!r} came in place of {self.digit[-1]} or more digits")
            text = raw.text[self.digit.start - 1 : self.digit[-1]]
            raw = Raw(Decimal(text) if re.fullmatch("[0-9]+", text) else text, text=text)
        if raw and self.bit:
            raw = Raw(Decimal(whole(raw) >> self.bit.start & 2 ** len(self.bit) - 1))
        if raw and isinstance(raw.code, Decimal) and not raw.code.is_finite():
            return NoReading(Fault.ERROR, "its value is not a number")
        return raw

    def _raw(self, fields: Fields) -> Raw | None:
        if (text := fields.get(self.field)) is None:
            return None
        unit = fields.get(self.unit_field) if self.unit is None else None
        if self.names_unit and not self.unstable_reply:
            unit = unit or "no unit"
        is_bytes = self.field in fields.numbers and not text.isprintable()
        return Raw(fields.numbers.get(self.field, text), unit, text="" if is_bytes else text)

    @property
    def _send_format(self) -> Format:
        return next((each.format for each in (self.send.fields if self.send else ()) if each.name == VALUE), Format())

    @cached_property
    def _absent_lines(self) -> dict[str, Template]:
        return {code: Template(code.replace("\N{MINUS SIGN}", "-")) for code in self.no_reading}


def _resolved(data: dict[str, Any], dialect: Dialect, purpose: Purpose) -> dict[str, Any]:
    """A value that names a field gets the keys of the request whose reply has it."""
    if not isinstance(given := data.get("field"), str):
        return data
    name = NAMEPLATE.get(given.strip().lower(), given.strip().lower())
    data = data | {"field": name}
    if name in names_in(data.get("reply")) or name == VALUE or (purpose is Purpose.REFUSAL and "ask" not in data):
        return data
    if name in dialect.frame_fields and "ask" in data:
        return {"reply": f"{{{ANYTHING}}}"} | data
    sources = [each for each in dialect.sources.get(name, ()) if data.get("ask", each.get("ask")) == each.get("ask")]
    if not sources or "reply" in data:
        known = [*names_in(data["reply"])] if "reply" in data else dialect.sources
        raise ValueError(f"no reply has the field {given[:40]!r}; {suggest(given, known)}")
    if len({each.get("ask") for each in sources}) > 1:
        asks = " and ".join(dict.fromkeys(repr(each.get("ask")) for each in sources))
        raise ValueError(f"the replies to {asks} all have the field {name!r}; say with 'ask' which is meant")
    return sources[0] | data


def _with_own_fields(data: dict[str, Any]) -> dict[str, Any]:
    """What qualifies a value looks for its field in that value's own reply first."""
    own, request = [*names_in(data.get("reply"))], {key: data[key] for key in REQUEST_KEYS if key in data}

    def placed(given: Any, key: str) -> Any:
        inner = tidy({"field": given} if isinstance(given, str) and key != "unit" else given, LineValue)
        if not isinstance(inner, dict) or "ask" in inner:
            return inner
        return request | inner if str(inner.get("field", "")).strip().lower() in own else inner

    inner = {key: [placed(each, key) for each in listed(data[key])] for key in _QUALIFIERS if key in data}
    return data | {key: each if key == "faults" else each[0] for key, each in inner.items() if each}


def _paired(data: dict[str, Any]) -> dict[str, Any]:
    """With one exchange only, `reply` and `expect` can only mean the same."""
    if {"reply", "expect"} <= {*data} or "field" in data:
        return data
    sends = bool({"send", "send_on", "send_off", "steps"} & {*data})
    renamed = {(True, False): {"expect": "reply"}, (False, True): {"reply": "expect"}}.get(("ask" in data, sends), {})
    return {renamed.get(key, key): each for key, each in data.items()}


def _with_steps(data: dict[str, Any], dialect: Dialect) -> dict[str, Any]:
    """A command that says nothing else is acknowledged as its value is, or else as the link says."""
    if isinstance(data.get("send"), list | dict) and data["send"] != {}:
        data = {"steps" if key == "send" else key: each for key, each in data.items()}
    shared = {key: data[key] for key in ("expect", "timeout", "refused_if") if key in data}
    for key in {"steps", "send_on", "send_off"} & {*data}:
        steps = (tidy({"send": each} if isinstance(each, str) else each, LineValue) for each in listed(data[key]))
        data = data | {
            key: [shared | _paired(each) if isinstance(each, dict) and "send" in each else each for each in steps]
        }
    if dialect.expect is not None and "send" in data:
        data = {"expect": dialect.expect} | data
    if dialect.expect is not None and isinstance(data.get("expect"), str) and plain(data["expect"]) == "none":
        data = data | {"expect": None}
    return data
