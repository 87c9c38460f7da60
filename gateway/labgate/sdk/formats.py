"""How one field is spelt on the wire: what follows the colon in `{name:format}`. Each character stands for one byte."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from labgate.sdk.errors import OutOfRange
from labgate.sdk.packing import TYPES, Packing

DIGITS = r"(?:[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,3})?"
LARGEST_EXPONENT = 200

_PLAIN = re.compile(
    r"(?P<sign>[+ ]?)(?P<zero>0?)(?P<width>[1-9][0-9]?)?(?:\.(?P<decimals>[0-9])(?=[feE]))?(?P<kind>[dfeExXbs]?)"
)
_PICTURE = re.compile(
    r"(?P<sign>\+?)m(?P<point>\.?)(?P<more>m+)(?P<letter>E?)(?P<plus>\+?)(?P<power>e{1,3})"
    r"(?: bias (?P<bias>[0-9]{1,2}))?"
)
_ORDERS = {"big": (False, False), "little": (True, True), "cdab": (True, False), "badc": (False, True)}
_ORDERS |= {"be": _ORDERS["big"], "abcd": _ORDERS["big"], "le": _ORDERS["little"], "dcba": _ORDERS["little"]}
_SPELLINGS = {spelling: name for name, others in TYPES.items() for spelling in (name, *others.split())}


@dataclass(frozen=True)
class Format:
    """A field with no format: a number with every digit, or else text."""

    mark: str = "."
    width: int | None = None

    @property
    def shape(self) -> str:
        """A regular expression for the field. Empty if only the text that follows can end it."""
        return f"(?s:.{{{self.width}}})" if self.width else ""

    @property
    def step(self) -> Decimal | None:
        """The smallest step that can be written, if that is the same for all numbers."""
        return None

    @property
    def needs_number(self) -> bool:
        return False

    @property
    def number_shape(self) -> str:
        return rf"(?>[-+]? *{DIGITS})".replace(r"\.", re.escape(self.mark))

    def number(self, text: str) -> Decimal | None:
        if not re.fullmatch(self.number_shape, text := text.strip(" ")):
            return None
        number = Decimal(text.replace(" ", "").replace(self.mark, "."))
        return number if abs(int(number.as_tuple().exponent)) < LARGEST_EXPONENT else None

    def text(self, wire: str) -> str:
        return wire.strip()

    def write(self, value: Decimal | str) -> str:
        """Raises OutOfRange."""
        text = value if isinstance(value, str) else self._spelt(value)
        if self.width and len(text) > self.width:
            raise OutOfRange(f"{value} does not fit the {self.width} characters of its command")
        return text.rjust(self.width or 0)

    def _spelt(self, number: Decimal) -> str:
        return f"{number:zf}".replace(".", self.mark)


@dataclass(frozen=True)
class Text(Format):
    is_hex: bool = False

    @property
    def shape(self) -> str:
        return "(?:[0-9A-Fa-f]{2})*+" if self.is_hex else super().shape

    def number(self, text: str) -> None:
        return None

    def text(self, wire: str) -> str:
        return (bytes.fromhex(wire).decode("latin-1") if self.is_hex else wire).strip("\0 ")

    def write(self, value: Decimal | str) -> str:
        text = super().write(value).lstrip(" ").ljust(self.width or 0)
        return text.encode("latin-1").hex().upper() if self.is_hex else text


@dataclass(frozen=True)
class Name(Text):
    """Text that starts with a letter, so that no number can pass for it."""

    @property
    def shape(self) -> str:
        return "[A-Za-z][ -~]{0,80}?"


@dataclass(frozen=True)
class Digits(Format):
    sign: str = ""
    zero: str = ""
    decimals: int = 0
    letter: str = ""
    """`e` or `E`, if it is written with an exponent."""

    @property
    def shape(self) -> str:
        return super().shape or self.number_shape

    @property
    def step(self) -> Decimal | None:
        return None if self.letter else Decimal(1).scaleb(-self.decimals)

    @property
    def needs_number(self) -> bool:
        return True

    def _spelt(self, number: Decimal) -> str:
        form = f"{self.sign}z{self.zero}{self.width or ''}.{self.decimals}"
        text = format(float(number), form + self.letter) if self.letter else format(number, form + "f")
        return text.replace(".", self.mark)


@dataclass(frozen=True)
class Whole(Digits):
    @property
    def number_shape(self) -> str:
        return "(?>[-+]? *[0-9]{1,20})"


@dataclass(frozen=True)
class Radix(Format):
    """Hexadecimal or binary digits, with no sign."""

    kind: str = "X"

    @property
    def shape(self) -> str:
        return ("[01]" if self.kind == "b" else "[0-9A-Fa-f]") + (f"{{{self.width}}}" if self.width else "{1,64}+")

    @property
    def step(self) -> Decimal:
        return Decimal(1)

    @property
    def needs_number(self) -> bool:
        return True

    def number(self, text: str) -> Decimal:
        return Decimal(int(text, 2 if self.kind == "b" else 16))

    def _spelt(self, number: Decimal) -> str:
        if round(number) < 0:
            raise OutOfRange(f"{number} is negative, and its command has no sign")
        return format(round(number), f"0{self.width or 1}{self.kind}")


@dataclass(frozen=True)
class Packed(Format):
    packing: Packing = Packing("uint8")  # noqa: RUF009 (it is frozen)
    hex_kind: str = ""
    highest: int | None = None
    """The highest value of a signed number whose range is not symmetric about 0."""

    @property
    def shape(self) -> str:
        return f"[0-9A-Fa-f]{{{self.width}}}" if self.hex_kind else super().shape

    @property
    def step(self) -> Decimal | None:
        return None if self.packing.is_float else Decimal(1)

    @property
    def needs_number(self) -> bool:
        return True

    def number(self, text: str) -> Decimal:
        number = self.packing.unpack(bytes.fromhex(text) if self.hex_kind else text.encode("latin-1", "replace"))
        span: int = 256**self.packing.size
        return number if self.highest is None or number <= self.highest else number - span

    def text(self, wire: str) -> str:
        return wire

    def _spelt(self, number: Decimal) -> str:
        if self.highest is not None:
            span = 256**self.packing.size
            if not self.highest - span < round(number) <= self.highest:
                raise OutOfRange(f"{number} is not from {self.highest - span + 1} to {self.highest}")
            number = Decimal(round(number) % span)
        data = self.packing.pack(number)
        return {"": data.decode("latin-1"), "hex": data.hex().upper(), "lowerhex": data.hex()}[self.hex_kind]


@dataclass(frozen=True)
class Picture(Format):
    """Mantissa and exponent, drawn as in `m.mmE+ee` or `mmmmee bias 20`. The first digit is that of the ones."""

    sign: str = ""
    point: str = ""
    decimals: int = 0
    letter: str = ""
    plus: str = ""
    power: int = 1
    bias: int = 0

    @property
    def shape(self) -> str:
        mantissa = f"{'[-+ ]' * bool(self.sign)}[0-9]{re.escape(self.point)}[0-9]{{{self.decimals}}}"
        return f"{mantissa}{'[Ee]' * bool(self.letter)}{'[-+]' * bool(self.plus)}[0-9]{{{self.power}}}"

    @property
    def needs_number(self) -> bool:
        return True

    def number(self, text: str) -> Decimal:
        cut = len(self.plus) + self.power
        digits = re.sub("[^-0-9]", "", text[:-cut])
        return Decimal(digits).scaleb(int(text[-cut:]) - self.bias - self.decimals)

    def _spelt(self, number: Decimal) -> str:
        mantissa, _, exponent = f"{abs(number):.{self.decimals}e}".partition("e")
        power = (int(exponent) if number else 0) + self.bias
        if (number < 0 and not self.sign) or (power < 0 and not self.plus):
            raise OutOfRange(f"{number} cannot be written in the form of its command")
        sign = "-" if number < 0 else self.sign
        exponent = format(power, f"{self.plus}0{len(self.plus) + self.power}d")
        return sign + mantissa.replace(".", self.point) + self.letter + exponent


def format_of(spec: str, mark: str = ".") -> Format:
    """Raises ValueError."""
    if plain := _PLAIN.fullmatch(spec):
        width, kind = int(plain["width"] or 0) or None, plain["kind"]
        if kind in ("x", "X", "b"):
            return Radix(mark, width, kind)
        if kind in ("", "s") and not (plain["sign"] or plain["zero"]):
            return Text(mark, width) if kind else Format(mark, width)
        if kind == "d":
            return Whole(mark, width, plain["sign"], plain["zero"])
        decimals = int(plain["decimals"] or (6 if kind else 0))
        return Digits(mark, width, plain["sign"], plain["zero"], decimals, kind if kind in ("e", "E") else "")
    if drawn := _PICTURE.fullmatch(spec):
        parts = drawn["sign"], drawn["point"] and mark, len(drawn["more"]), drawn["letter"], drawn["plus"]
        return Picture(mark, len(spec.partition(" ")[0]), *parts, len(drawn["power"]), int(drawn["bias"] or 0))
    if spec == "name":
        return Name(mark)
    if uneven := re.fullmatch(r"(int[0-9].*) up to ([0-9]{1,20})", spec):
        unsigned = format_of(f"u{uneven[1]}", mark)
        if isinstance(unsigned, Packed) and int(uneven[2]) < 256**unsigned.packing.size:
            return replace(unsigned, highest=int(uneven[2]))
    words = re.sub(r"(?<=[0-9])([lb]e)\b", r" \1", spec.lower()).split()
    hex_kinds, orders = ([each for each in words if each in known] for known in (("hex", "lowerhex"), _ORDERS))
    rest = [each for each in words if each not in (*hex_kinds, *orders)]
    if rest == ["text"] and not orders:
        return Text(mark, is_hex=bool(hex_kinds))
    if len(rest) == 1 and rest[0] in _SPELLINGS and len(orders) < 2 and len(hex_kinds) < 2:
        packing = Packing(_SPELLINGS[rest[0]], *_ORDERS[orders[0] if orders else "big"])
        return Packed(mark, packing.size * (1 + len(hex_kinds)), packing, "".join(hex_kinds))
    raise ValueError(
        f"{spec[:40]!r} is no known format; valid: d, .1f, +06.1f, .2E, 04X, a width such as 6, a type such as "
        "int16 or float32 with little or hex after it, text, and pictures such as mmmm+e"
    )
