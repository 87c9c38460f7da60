"""Checksums, described by their parts, and the frame around a message that carries one."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, reduce
from operator import xor

from labgate.sdk.errors import Garbled, Mismatch
from labgate.sdk.template import ADDRESS, VALUE, Fields, Template

CHECKSUM, LENGTH = "checksum", "length"


@dataclass(frozen=True)
class Checksum:
    """The steps are taken in the order of these fields. Raises ValueError for an unknown `method`."""

    method: str = "sum"
    """`sum`, `xor`, or a CRC by its name in the RevEng catalogue, such as `CRC-16/MODBUS`."""
    skip: int = 0
    skip_last: int = 0
    """How many bytes at the start and at the end are not counted."""
    of_hex: bool = False
    """The bytes are pairs of hex digits, and it counts what they stand for."""
    initial: int = 0
    negate: bool = False
    invert: bool = False
    modulo: int | None = None
    """256 for a sum or xor, unless it is given."""
    offset: int = 0

    def __post_init__(self) -> None:
        if self.method.lower() not in ("sum", "xor"):
            _crc(self.method)

    def of(self, data: bytes) -> int:
        """With `of_hex`, raises ValueError unless the bytes are pairs of hex digits."""
        data = data[self.skip : max(len(data) - self.skip_last, 0)]
        data = bytes.fromhex(data.decode("latin-1")) if self.of_hex else data
        match self.method.lower():
            case "sum":
                number, modulo = sum(data, self.initial), 256
            case "xor":
                number, modulo = reduce(xor, data, self.initial), 256
            case _:
                calculate, modulo = _crc(self.method)
                number = calculate(data)
        number = -number if self.negate else number
        return (~number if self.invert else number) % (self.modulo or modulo) + self.offset


@cache
def _crc(name: str) -> tuple[Callable[[bytes], int], int]:
    from crccheck.crc import ALLCRCCLASSES

    def plain(text: str) -> str:
        return re.sub("[^a-z0-9]", "", text.lower())

    for kind in ALLCRCCLASSES:
        if plain(name) in map(plain, kind._names):
            return kind.calc, 2 ** kind.width()
    raise ValueError(
        f"{name[:40]!r} is no known checksum; valid: sum, xor, and CRCs such as CRC-16/MODBUS or CRC-16/XMODEM"
    )


class Envelope:
    """What stands around each message, such as `{STX}{}{ETX}{checksum:02X}`. Raises ValueError.

    `{}` is the message, and `{length:...}` its length. The checksum covers all on the message's side of it.
    """

    def __init__(self, template: Template | str, checksum: Checksum | None = None) -> None:
        self._template = template = Template(template) if isinstance(template, str) else template
        self._checksum = checksum
        if template.names.count(VALUE) != 1:
            raise ValueError("needs one {} where the message stands")
        if CHECKSUM in template.names and checksum is None:
            raise ValueError("has a {checksum}, but no checksum is described")
        self._body = template.names.index(VALUE)
        for name, form, _ in template.fields:
            if name not in (VALUE, ADDRESS) and not form.width:
                raise ValueError(f"{{{name}}} needs a format with a width, as in {{{name}:02X}} or {{{name}:uint8}}")

    @property
    def start(self) -> str:
        return self._template.literals[0]

    @property
    def end(self) -> tuple[str, int]:
        """The first fixed text after the message, and how many characters follow that."""
        fields, literals = self._template.fields, self._template.literals
        first = next((place for place in range(self._body + 1, len(literals)) if literals[place]), len(fields))
        widths = sum(each.format.width or 0 for each in fields[first:])
        return literals[first], widths + sum(map(len, literals[first + 1 :]))

    def wrap(self, message: str, **fields: int | str) -> str:
        template = self._template.bound(**fields).bound(value=message, length=len(message))
        if CHECKSUM not in template.names:
            return template.fill()
        return template.fill(checksum=self._sum(*template.literals))

    def unwrap(self, frame: str, **fields: int | str) -> Fields:
        """The message is the field `value`. Raises Garbled, also if one of the given `fields` is different."""
        template = self._template.bound(**fields)
        pattern = re.escape(template.literals[0]) + "".join(
            f"(?P<f{place}>{'(?s:.*)' if name == VALUE else form.shape or '.'}){re.escape(after)}"
            for place, ((name, form, _), after) in enumerate(zip(template.fields, template.literals[1:], strict=True))
        )
        if not (match := re.fullmatch(pattern, frame)) or (found := template.fields_in(match)) is None:
            raise template.mismatch(frame)
        found[VALUE] = match[f"f{template.names.index(VALUE)}"]
        if CHECKSUM in template.names:
            place = template.names.index(CHECKSUM)
            start, end = match.span(f"f{place}")
            form = template.fields[place].format
            right = self._sum(frame[:start], frame[end:])
            if found.numbers.get(CHECKSUM) != right:
                text = f"{frame!r} has the checksum {frame[start:end]!r}, where {form.write(Decimal(right))!r} is right"
                raise Mismatch(text, frame, start, str(template))
        if found.numbers.get(LENGTH, len(found[VALUE])) != len(found[VALUE]):
            raise Garbled(f"{frame!r} does not have the length that it states")
        return found

    def _sum(self, before: str, after: str) -> int:
        assert self._checksum
        covered = before if self._template.names.index(CHECKSUM) > self._body else after
        try:
            return self._checksum.of(covered.encode("latin-1"))
        except ValueError:
            raise Garbled(f"{covered!r} is not pairs of hex digits") from None
