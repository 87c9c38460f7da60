"""The simulator of a line profile."""

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

from labgate.profiles.fields import number_in
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import ANY_NUMBER, LineValue
from labgate.profiles.simulation.behaviour import Content, ProfileSimulator
from labgate.profiles.simulation.memory import Memory
from labgate.profiles.simulation.merging import Sketch, merged
from labgate.profiles.templates import ReplyForm, addressed, names_in
from labgate.profiles.values import Answer, Raw, Value
from labgate.sdk import Fields, Garbled, OutOfRange, Setup, Template
from labgate.sdk.formats import Format, Text
from labgate.sdk.framing import Counted
from labgate.sdk.template import ADDRESS, ANYTHING, VALUE

UNASKED_EVERY = 0.25
_FILLINGS = [*(each * size for size in range(1, 65) for each in ("\0", "0")), *map(chr, range(1, 65))]
"""For a gap in a reply of a counted length. It may have to make up that length, or to state it."""
_USUAL = {"serial_number": "SIM0001", "model": "Simulated", "manufacturer": "labgate", "software": "1.0", "unit": "g"}


class FieldMemory(Memory):
    """A field holds a number, or text as it stands on the wire."""

    def __init__(self) -> None:
        self.contents: dict[object, Decimal | str] = {}

    def place(self, value: LineValue, field: str) -> object:
        if not value.is_readable:
            return id(value)
        return value.source, repr(value.reply) if field == VALUE else field

    def get(self, value: Value) -> Answer:
        assert isinstance(value, LineValue)
        content = self.contents.get(self.place(value, value.field), "" if value.flag else "0")
        number = content if isinstance(content, Decimal) else number_in(content)
        return value.part_of(Raw(content if number is None else number, text=str(content)))

    def put_code(self, value: Value, code: str) -> None:
        assert isinstance(value, LineValue)
        place = self.place(value, value.field)
        if value.flag:
            others = [each for each in str(self.contents.get(place, "")).split() if each != value.flag]
            self.contents[place] = " ".join(others + [value.flag] * (code == "1"))
        elif value.digit and not value.bit:
            self.put_digits(value, dict(zip(value.digit, code.rjust(len(value.digit), "0"), strict=False)))
        elif value.bit:
            others_bits = int(number_in(str(self.contents.get(place, 0))) or 0) & ~(
                2 ** len(value.bit) - 1 << value.bit.start
            )
            self.contents[place] = Decimal(others_bits | int(number_in(code) or 0) << value.bit.start)
        else:
            self.contents[place] = (number_in(code) or Decimal(0)) if code.lower().startswith("0x") else code

    def put_digits(self, value: Value, digits: dict[int, str]) -> None:
        assert isinstance(value, LineValue)
        place = self.place(value, value.field)
        text = str(self.contents.get(place, "")).ljust(max(digits), "0")
        self.contents[place] = "".join(digits.get(at, each) for at, each in enumerate(text, 1))

    def put_raw(self, value: Value, raw: Decimal, is_whole: bool) -> None:
        assert isinstance(value, LineValue)
        form = next(
            (each.format for line in value.reply.ways[0] for each in line.fields if each.name == value.field), Format()
        )
        raw = round(raw, 0) if is_whole and not form.needs_number else raw
        if value.bit or value.digit:
            return self.put_code(value, f"{raw:.0f}")
        if form.needs_number and value.field != VALUE:
            form.write(raw)
        self.contents[self.place(value, value.field)] = raw
        return None

    def put_unit(self, value: Value, unit: str) -> None:
        assert isinstance(value, LineValue)
        self.contents[self.place(value, value.unit_field)] = unit

    def is_same_command(self, one: Value, other: Value) -> bool:
        return isinstance(one, LineValue) and isinstance(other, LineValue) and str(one.send) == str(other.send)


class TextSimulator(ProfileSimulator):
    memory: FieldMemory

    def prepare(self, setup: Setup) -> None:
        assert isinstance(self.profile.link, LineSettings)
        self._settings, self._address = self.profile.link, setup.address
        self._addressed = {} if setup.address is None else {ADDRESS: setup.address}
        self._values = [each for each in self.profile.values() if isinstance(each, LineValue)]
        self._asked: dict[str, list[LineValue]] = {}
        self._identifying = {id(each) for each in (*self.profile.identify, self.profile.probe)}
        # Where the forms of one reply cannot be merged, the first is taken, and that must be a function's.
        for value in sorted(self._values, key=lambda each: id(each) in self._identifying):
            if not value.is_readable:
                continue
            question = addressed(value.ask, self._address).fill() if value.ask else value.source
            self._asked.setdefault(question, []).append(value)
        # A command that is spelt out goes before one whose field would take it, as `SP ON` before `SP {}`.
        self._commands = sorted((each for each in self._values if each.send), key=lambda each: len(each.placeholders))
        self._in_use = {
            each.source
            for keys in self.profile.capabilities.values()
            for each in keys.values()
            if isinstance(each, LineValue)
        }
        self._held: list[str] = []
        self._unasked_at = 0.0
        self.memory = FieldMemory()
        for value in self._values:
            if value.otherwise:
                self.memory.contents[self.memory.place(value, value.field)] = value.otherwise

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        text, end, enquiry = received.decode("latin-1"), self._settings.command_end, self._settings.enquiry_text
        commands = []
        while text:
            if enquiry and text.startswith(enquiry):
                commands.append(enquiry)
                text = text.removeprefix(enquiry)
                continue
            frame, found, rest = text.partition(end) if end else self._next_frame(text)
            if not found:
                break
            if self._settings.echo:
                self.send((frame + (self._settings.reply_end or end)).encode("latin-1"))
            if (command := self._opened(frame)) is not None:
                commands.append(command)
            text = rest
        return commands, text.encode("latin-1")

    def answer(self, command: str) -> None:
        settings = self._settings
        if command == settings.enquiry_text != "":
            self._say(self._held)
        elif asked := self._asked.get(command):
            self._acknowledge(self._reply(asked), asked[0])
        elif found := self._command(command):
            value, fields = found
            content: Content = next((fields.numbers.get(name, fields[name]) for name in value.placeholders[:1]), None)
            self.react(value, content)
            said = {name: content for name in (VALUE, *value.placeholders) if content is not None}
            self._acknowledge(
                [self._filled(each, value, said) for each in value.expect.ways[0]] if value.expect else [], value
            )
        elif settings.refusal_forms:
            self._say([self._filled(settings.refusal_forms[0][0].ways[0][0], None, {})])

    def tick(self, seconds: float) -> None:
        super().tick(seconds)
        if self.clock >= self._unasked_at:
            self._unasked_at = self.clock + UNASKED_EVERY
            for source in dict.fromkeys(each.source for each in self.profile.unasked if isinstance(each, LineValue)):
                if source in self._in_use:
                    self._say(self._reply(self._asked[source]), self._asked[source][0], is_reply=False)

    def _next_frame(self, text: str) -> tuple[str, str, str]:
        """With no terminator, a command is whole when it is one that the profile knows."""
        opening = envelope.start if (envelope := self._settings.command_envelope) else ""
        for start in (at for at in range(max(len(text) - 300, 0), len(text)) if text.startswith(opening, at)):
            for end in range(len(text), start, -1):
                command = self._opened(text[start:end])
                if command is not None and (command in self._asked or self._command(command)):
                    return text[start:end], "found", text[end:]
        return "", "", ""

    def _opened(self, frame: str) -> str | None:
        """None if it is damaged, or for another address."""
        prefix = self._prefix(self.profile.addresses.prefix)
        try:
            text = (
                envelope.unwrap(frame, **self._addressed)[VALUE]
                if (envelope := self._settings.command_envelope)
                else frame
            )
        except Garbled:
            return None
        text = text.encode("latin-1").decode(self._settings.encoding, "replace")
        if self._addressed and not (prefix or envelope) and text not in self._asked and not self._command(text):
            return None
        return text.removeprefix(prefix) if text.startswith(prefix) else None

    def _command(self, text: str) -> tuple[LineValue, Fields] | None:
        for value in self._commands:
            assert value.send
            template = addressed(value.send, self._address)
            if not template.fields and text == template.literals[0]:
                return value, Fields()
            fields = template.match(text) if template.fields else None
            is_coded = (
                value.is_two_state
                or any(value is each.value for each in self._selectors())
                or VALUE not in template.names
            )
            if fields is not None and (is_coded or VALUE in fields.numbers):
                return value, fields
        return None

    def _selectors(self) -> list[Any]:
        return [each for each in self.profile.capabilities.values() if each.kind == "selector"]

    def _acknowledge(self, lines: list[str], value: LineValue) -> None:
        settings = self._settings
        if settings.ack_text:
            self._send_line(settings.ack_text)
        if settings.enquiry_text:
            self._held = lines
        else:
            self._say(lines, value)

    def _reply(self, asked: list[LineValue]) -> list[str]:
        """Several values may each take their own field, or their own line, of one reply."""
        for value in asked:
            text = self.memory.contents.get(self.memory.place(value, value.field))
            if text in value.no_reading and (value.unstable_reply or " " in str(text) or "{" in str(text)):
                return [self._filled(Template(str(text)), None, {})]
        values = {repr(value.reply): value for value in asked}.values()
        ways = [[self._sketch(line, value, {}) for line in self._form_of(value).ways[0]] for value in values]
        count = self.profile.requests[asked[0].source].lines
        if count != 1 or self._settings.end_marks:
            lines: list[str] = []
            for value, way in zip(values, ways, strict=True):
                if id(value) not in self._identifying or value.reply.match(tuple(lines), self._address) is None:
                    lines += [self._line([each]) for each in way]
            return lines + ["-"] * (0 if count == ANY_NUMBER else count - len(lines))
        return [self._line([way[0] for way in ways])]

    def _line(self, sketches: list[Sketch]) -> str:
        first, *others = sketches
        if isinstance(framing := self._settings.reply_framing, Counted) and None in first:
            gap = first.index(None)
            for filling in _FILLINGS:
                line = merged([[*first[:gap], *filling, *first[gap + 1 :]], *others])
                frame = self._framed(line, None)
                if framing.split(frame.encode("latin-1")) == ([frame], b""):
                    return line
        return merged(sketches)

    def _form_of(self, value: LineValue) -> ReplyForm:
        return value.unstable_reply if value.unstable_reply and not self.is_settled else value.reply

    def _filled(self, template: Template, value: LineValue | None, said: dict[str, Decimal | str]) -> str:
        return self._line([self._sketch(template, value, said)])

    def _sketch(self, template: Template, value: LineValue | None, said: dict[str, Decimal | str]) -> Sketch:
        template = addressed(template, self._address)
        sketch: list[str | None] = [*template.literals[0]]
        for place, (name, form, is_optional) in enumerate(template.fields):
            content = said.get(name, self.memory.contents.get(self.memory.place(value, name)) if value else None)
            if is_optional and content in (None, ""):
                del sketch[len(sketch) - len(template.literals[place]) * bool(place) :]
            elif name == ANYTHING and not form.width:
                sketch.append(None)
            else:
                usual = _USUAL.get(name, "Text" if isinstance(form, Text) and not form.width else "0")
                sketch += _spelt(form, usual if content is None else content)
            sketch += template.literals[place + 1]
        return sketch

    def _say(self, lines: list[str], value: LineValue | None = None, is_reply: bool = True) -> None:
        settings = self._settings
        for line in lines:
            self._send_line(self._framed(line, value))
        if is_reply and settings.end_marks:
            self._send_line(settings.literal((*settings.prompt, *settings.last_line)[0]))

    def _framed(self, line: str, value: LineValue | None) -> str:
        settings, prefix = self._settings, self._prefix(self.profile.addresses.reply_prefix)
        text = (prefix + line).encode(settings.encoding, "replace").decode("latin-1")
        if settings.reply_envelope and text not in map(settings.literal, settings.bare):
            return settings.reply_envelope.wrap(text, **dict(self._frame_fields(value)), **self._addressed)
        return text

    def _frame_fields(self, value: LineValue | None) -> Iterator[tuple[str, int]]:
        for name in {*names_in(self._settings.reply_frame or self._settings.frame)} - {ADDRESS, "checksum", "length"}:
            content = self.memory.contents.get(self.memory.place(value, name), 0) if value else 0
            yield name, int(number_in(str(content)) or 0)

    def _send_line(self, text: str) -> None:
        settings = self._settings
        is_bare = text in map(settings.literal, (*settings.prompt, *settings.bare))
        self.send((text + ("" if is_bare else settings.reply_end)).encode("latin-1"))

    def _prefix(self, template: Template | None) -> str:
        return template.fill(**self._addressed) if template and self._addressed else ""


def _spelt(form: Format, content: Decimal | str) -> str:
    number = number_in(content) if isinstance(content, str) and form.needs_number else None
    with suppress(OutOfRange):
        return form.write(content if number is None else number)
    return str(content)[: form.width]
