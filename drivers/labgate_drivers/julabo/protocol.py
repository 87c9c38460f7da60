"""Julabo's replies. None of them says which query it answers."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Degrees, Fault, Garbled, NoReading, TemperatureScale

UNIT, ACTIVE_SETPOINT = "IN_SP_06", "IN_MODE_01"
SETPOINT_SOURCE = CONTROL_SENSOR = "IN_MODE_04"
"""It gives the setpoint's source on an FC, and the sensor in control on the newer generation."""
EXTERNAL_PROBE = "IN_PV_02"

_NUMBER = re.compile(r"[-+]? *[0-9]{1,4}(?:\.[0-9]{1,20})?(?:e-[0-9]{2})?")
_NO_SENSOR = re.compile(r"-+\.-+")
_STATUS = re.compile(r"-?[0-9]{1,4} +.+")
_UNIT = re.compile(r"(?:0*([01])|°?([CF]))")


@dataclass(frozen=True)
class Status:
    """The codes differ between models, so only their sign and the words are used."""

    text: str

    @property
    def is_negative(self) -> bool:
        return self.text.startswith("-")

    @property
    def is_manual(self) -> bool:
        return not self.is_negative and self._says("MANUAL")

    @property
    def is_out_of_range(self) -> bool:
        return self.is_negative and self._says("TOO (SMALL|LARGE)")

    @property
    def explains_refusal(self) -> bool:
        """A unit carries out commands during a warning."""
        return self.is_negative and not self._says("WARN")

    @property
    def alarm(self) -> str:
        """An error in a command says nothing about the unit's health."""
        is_command_error = self.is_out_of_range or self._says("COMMAND|NOT ALLOWED")
        return self.text if self.is_negative and not is_command_error else ""

    @property
    def doubts_bath_sensor(self) -> bool:
        return bool(self.alarm) and self._says("SENSOR") and not self._says("EXTERNAL|SAFETY")

    def _says(self, pattern: str) -> bool:
        return re.search(pattern, self.text, re.IGNORECASE) is not None


def is_words(line: str) -> bool:
    is_text = re.fullmatch("[ -~°ÄÖÜäöüß]+", line) and re.search("[A-Za-z]", line)
    return bool(is_text) and not _NUMBER.fullmatch(line)


def is_bare_code(line: str) -> bool:
    return re.fullmatch("-?[0-9]{2,4}", line) is not None


def is_answer(line: str) -> bool:
    """False for a complaint about the question."""
    if _NUMBER.fullmatch(line) or _NO_SENSOR.fullmatch(line) or _UNIT.fullmatch(line):
        return not (is_bare_code(line) and line.startswith("-"))
    if is_words(line) or line == "?":
        return False
    raise Garbled(f"{line!r} is no reply")


def is_version(line: str) -> bool:
    return is_words(line) and not _STATUS.fullmatch(line)


def settings_of(version: str) -> tuple[str, ...]:
    """The queries for what changes the meaning of its numbers. Only an FL or FC is known to lack the usual two."""
    cooler = re.search(r"\bF([LC])W?[ _-]?[0-9]{3}", version.upper())
    return {"L": (), "C": (SETPOINT_SOURCE,)}[cooler[1]] if cooler else (UNIT, ACTIVE_SETPOINT)


def is_temperature(reply: str) -> bool:
    """Some models answer UNIT with their watchdog's setpoint. 0.00 and 1.00 could be that, or a code."""
    return "." in reply and _NUMBER.fullmatch(reply) is not None and number(reply) not in (0, 1)


def scale(reply: str, stated: TemperatureScale | None) -> TemperatureScale | NoReading:
    """What the mapping states fills a gap, and must not contradict the unit."""
    if is_temperature(reply) or re.fullmatch(r"0+\.0+", reply):
        return stated or "degC"
    if not (match := _UNIT.fullmatch(reply)):
        trouble = f"{UNIT} was answered with {reply!r}, which is neither degC nor degF; state options.scale"
        return stated or NoReading(Fault.ERROR, trouble)
    found: TemperatureScale = "degC" if (match[1] or match[2]) in "0C" else "degF"
    return found if stated in (None, found) else NoReading(Fault.ERROR, f"it is set to {found}, unlike options.scale")


def number(line: str) -> Decimal:
    if not _NUMBER.fullmatch(line):
        raise Garbled(f"{line!r} is no number")
    return Decimal(line.replace(" ", ""))


def measurement(line: str) -> Decimal | NoReading:
    return NoReading(Fault.SENSOR) if _NO_SENSOR.fullmatch(line) else number(line)


def temperature(line: str, scale: TemperatureScale | NoReading) -> Decimal | NoReading:
    """In degC."""
    value = measurement(line)
    if isinstance(scale, NoReading):
        return scale
    if isinstance(value, NoReading):
        return value
    degrees, counts = _counted(value, scale)
    return degrees.celsius(counts)


def setpoint(line: str, scale: TemperatureScale) -> Decimal:
    degrees, counts = _counted(number(line), scale)
    return degrees.setpoint(counts)


def holds(line: str, sent: str) -> bool:
    """A unit may keep fewer decimals than it was sent."""
    held = number(line)
    return abs(held - Decimal(sent)) <= Decimal(5).scaleb(-_decimals(held) - 1)


def _counted(value: Decimal, scale: TemperatureScale) -> tuple[Degrees, int]:
    return Degrees(scale, _decimals(value)), int(value.scaleb(_decimals(value)))


def _decimals(value: Decimal) -> int:
    return -int(value.as_tuple().exponent)


def flag(line: str) -> bool:
    if line not in ("0", "1"):
        raise Garbled(f"{line!r} is neither 0 nor 1")
    return line == "1"


def written(setpoint: Decimal) -> str:
    """With a second decimal only where it is needed, since some models have none."""
    return f"{setpoint:z.2f}".removesuffix("0")
