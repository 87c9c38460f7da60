"""The other end of a profile's protocol. It is made from the profile, so it cannot show that the profile is right."""

from decimal import Decimal
from typing import Any

from labgate.profiles.behaviour import ProfileSimulator
from labgate.profiles.fields import number_in
from labgate.profiles.lines import LineSettings, LineValue
from labgate.profiles.profile import Profile
from labgate.profiles.registers import Register
from labgate.profiles.templates import UNIT, VALUE, ReplyTemplate
from labgate.profiles.values import Raw
from labgate.sdk.simulation import ModbusSimulator

_FIELDS = {"serial_number": "SIM0001", "model": "Simulated", "manufacturer": "labgate", "software": "1.0", UNIT: "g"}


def _values(profile: Profile[Any]) -> list[Any]:
    given: list[Any] = [each for keys in profile.capabilities.values() for _, each in keys]
    return [each for each in (*profile.identify, *given) if isinstance(each, LineValue | Register)]


class TextSimulator(ProfileSimulator[LineValue]):
    def __init__(self, profile: Profile[LineValue]) -> None:
        super().__init__(profile)
        assert isinstance(profile.link, LineSettings)
        self._terminator = profile.link.terminator
        self._reply_end = profile.link.reply_terminator or profile.link.terminator
        self._values: list[LineValue] = _values(profile)
        self._texts: dict[object, str] = {}
        self._fields = _FIELDS | ({UNIT: self._scale.unit} if self._scale and self._scale.unit else {})
        self.power_up()

    def put_number(self, value: LineValue, number: Decimal) -> None:
        raw = value.unscaled(number)
        self.put_code(value, f"{raw:f}" if value.scale == 1 else f"{raw:.0f}")

    def put_code(self, value: LineValue, code: str) -> None:
        self._texts[_place_of(value)] = code

    def get_number(self, value: LineValue) -> Decimal | None:
        raw = number_in(self._text(value))
        return None if raw is None else raw * value.scale + value.offset

    def is_on(self, value: LineValue) -> bool:
        return self._text(value) == value.code_for(True)

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        *commands, rest = received.decode("latin-1").split(self._terminator)
        return commands, rest.encode("latin-1")

    def answer(self, command: str) -> None:
        if asked := [value for value in self._values if value.ask and value.question == command]:
            self._say(self._reply(asked))
            return
        # A command that is spelt out goes before one whose field would take it, as `SP ON` before `SP {}`.
        for code_in in (_code_of_word, _code_in_field):
            for value in self._values:
                if (code := code_in(value, command)) is not None:
                    self.put_code(value, code)
                    self.react(value)
                    if value.expect:
                        self._say(
                            self._filled(value.expect, dict.fromkeys(range(len(value.expect.fields)), code or "0"))
                        )
                    return

    def _reply(self, asked: list[LineValue]) -> str:
        """Several values may each take their own field of one reply."""
        for value in asked:
            text = self._text(value)
            if text in value.no_reading and (value.unstable_reply or " " in text or "{" in text):
                return self._filled(ReplyTemplate.parse(text), {})
        unstable = next(filter(None, (value.unstable_reply for value in asked)), None)
        texts = {value.reply.fields.index(VALUE): self._text(value) for value in asked if VALUE in value.reply.fields}
        fullest = max((value.reply for value in asked), key=lambda reply: (len(reply.fields), UNIT in reply.fields))
        if unstable and not self.is_settled:
            weight = next(value for value in asked if value.unstable_reply)
            return self._filled(unstable, {unstable.fields.index(VALUE): self._text(weight)})
        return self._filled(fullest, texts)

    def _filled(self, reply: ReplyTemplate, texts: dict[int, str]) -> str:
        fields = [texts.get(place, self._fields.get(name, "0")) for place, name in enumerate(reply.fields)]
        return "".join(literal + field for literal, field in zip(reply.literals, [*fields, ""], strict=True))

    def _text(self, value: LineValue) -> str:
        return self._texts.get(_place_of(value), "0")

    def _say(self, line: str) -> None:
        self.send((line + self._reply_end).encode("latin-1", "replace"))


def _place_of(value: LineValue) -> object:
    return (value.ask, value.reply) if value.ask else (value.send, value.send_on)


def _code_of_word(value: LineValue, command: str) -> str | None:
    if value.send and not value.send.has_field:
        return "" if command == value.send.filled() else None
    if value.send_on or (value.send and value.is_two_state):
        return {value.switching(on): value.code_for(on) for on in (False, True)}.get(command)
    return None


def _code_in_field(value: LineValue, command: str) -> str | None:
    fields = value.send and value.send.has_field and ReplyTemplate(value.send.literals, (VALUE,)).with_number(command)
    return f"{Decimal(fields[VALUE].replace(' ', '')):f}" if fields else None


class RegisterSimulator(ProfileSimulator[Register], ModbusSimulator):
    """It has the profile's addresses and no others."""

    def __init__(self, profile: Profile[Register]) -> None:
        super().__init__(profile)
        self._values: list[Register] = _values(profile)
        for value in self._values:
            self._put(value, [0] * value.size)
        for question in profile.identify:
            self.put_code(question, question.expect or "1")
        self.power_up()

    def put_number(self, value: Register, number: Decimal) -> None:
        self._put(value, value.encode(number))

    def put_code(self, value: Register, code: str) -> None:
        if value.bit is not None:
            self._put(value, value.switched(code == value.code_for(True), self._get(value)))
        elif "." in code and code in value.no_reading:
            self.put_number(value, number_in(code) or Decimal(0))
        else:
            self._put(value, value.words_of(code) or [])

    def get_number(self, value: Register) -> Decimal | None:
        number = value.number(value.decode(self._get(value)))
        return number if isinstance(number, Decimal) else None

    def is_on(self, value: Register) -> bool:
        return value.is_on(value.decode(self._get(value))) is True

    def write(self, table: str, address: int, value: int) -> None:
        super().write(table, address, value)
        commands = self._scale.commands.values() if self._scale else ()
        for each in self._values:
            if (each.table, each.addresses[-1]) == (table, address):
                raw = each.decode(self._get(each))
                if each not in commands or (isinstance(raw, Raw) and each.means(raw, each.write or "1")):
                    self.react(each)

    def _get(self, value: Register) -> list[int]:
        return [self.tables[value.table][address] & 0xFFFF for address in value.addresses]

    def _put(self, value: Register, words: list[int]) -> None:
        self.tables[value.table].update(zip(value.addresses, words, strict=True))
