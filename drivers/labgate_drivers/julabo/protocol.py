"""Julabo's replies. None of them says which query it answers."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import Fault, Garbled, NoReading

_NUMBER = re.compile(r"[-+]? *[0-9]{1,4}(?:\.[0-9]{1,20})?(?:e-[0-9]{2})?")
_NO_SENSOR = re.compile(r"-+\.-+")
_STATUS = re.compile(r"-?[0-9]{1,4} +.+")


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
    return line.isascii() and line.isprintable() and bool(re.search("[A-Za-z]", line)) and not _NUMBER.fullmatch(line)


def is_version(line: str) -> bool:
    return is_words(line) and not _STATUS.fullmatch(line)


def names_cf(version: str) -> bool:
    return re.search("CF[ _-]?[0-9]", version.upper()) is not None


def number(line: str) -> Decimal:
    if not _NUMBER.fullmatch(line):
        raise Garbled(f"{line!r} is no number")
    return Decimal(line.replace(" ", ""))


def measurement(line: str) -> Decimal | NoReading:
    return NoReading(Fault.SENSOR) if _NO_SENSOR.fullmatch(line) else number(line)


def flag(line: str) -> bool:
    if line not in ("0", "1"):
        raise Garbled(f"{line!r} is neither 0 nor 1")
    return line == "1"


def written(setpoint: Decimal) -> str:
    """With a second decimal only where it is needed, since some models have none."""
    return f"{setpoint:z.2f}".removesuffix("0")
