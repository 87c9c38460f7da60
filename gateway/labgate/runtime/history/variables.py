"""The stored form of a variable's history."""

from decimal import Decimal

from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.variable import ProcessVariable, whole
from labgate.runtime.history.recorder import History, Series


def record_variable(history: History, instrument: str, variable: ProcessVariable) -> Series[Reading[Decimal]] | None:
    """The series is named with its unit, so that old numbers are never served in a new one."""
    pick = variable.pick
    pack = _pack if pick is whole else lambda reading: _pack(pick(reading))
    return history.record(f"{instrument}/{variable.name}/{variable.unit}", variable.feed, pack, _unpack)


def _pack(reading: Reading[Decimal]) -> tuple[float, str]:
    quality, at, number = reading
    return at, f"{quality._name_} {number!s}"


def _unpack(at: float, line: str) -> Reading[Decimal]:
    quality, number = line.split()
    return Reading(Quality[quality], at, stored_number(number))


def stored_number(text: str) -> Decimal | None:
    return None if text == "None" else Decimal(text)
