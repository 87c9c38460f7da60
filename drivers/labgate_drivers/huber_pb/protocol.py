"""PB frames: an address and a 16-bit word, in hexadecimal."""

import re
from decimal import Decimal
from enum import IntEnum, IntFlag

from labgate.sdk import Fault, NoReading, OutOfRange, signed

UNAVAILABLE = 0x7FFF
LOWEST, HIGHEST = Decimal(-151), Decimal(500)
_NO_SENSOR = 0xC504
_LOWEST_SIGNED = -15111
_NOT_OFFERED = NoReading(Fault.ERROR, "this unit lacks the value, or its licence does not unlock it")


class Address(IntEnum):
    SETPOINT = 0x00
    BATH = 0x01
    RETURN = 0x02
    PRESSURE = 0x03
    POWER = 0x04
    ERROR = 0x05
    WARNING = 0x06
    PROCESS = 0x07
    STATUS = 0x0A
    LEVEL = 0x0F
    MODE = 0x13
    CONTROL = 0x14
    SERIAL_LOW = 0x1B
    SERIAL_HIGH = 0x1C
    LOWEST_SETPOINT = 0x30
    HIGHEST_SETPOINT = 0x31
    WATCHDOG = 0x40


class Status(IntFlag):
    PROCESS_CONTROL = 1 << 3
    ERROR = 1 << 8
    NEW_WARNING = 1 << 9
    READ_SINCE_RESTART = 1 << 14


def request(address: Address, word: int | None = None) -> str:
    """Without a word it reads."""
    return f"{{M{address:02X}{'****' if word is None else f'{word:04X}'}"


def reply_word(address: Address, frame: str) -> int | None:
    """None unless the frame is a reply about this address."""
    match = re.fullmatch(rf"\{{S{address:02X}([0-9A-F]{{4}})", frame)
    return int(match[1], 16) if match else None


def status(word: int) -> Status:
    return Status.READ_SINCE_RESTART if word == UNAVAILABLE else Status(word)


def degrees(word: int) -> Decimal | None:
    """The words below the coldest temperature carry those above 327.67."""
    if word == UNAVAILABLE:
        return None
    return Decimal(word if signed(word) < _LOWEST_SIGNED else signed(word)).scaleb(-2)


def setpoint_word(value: Decimal) -> int:
    word = round(value * 100) % 0x10000
    if degrees(word) != value:
        raise OutOfRange(f"the protocol cannot carry a setpoint of {value}")
    return word


def temperature(word: int) -> Decimal | NoReading:
    value = degrees(word)
    if value is None:
        return _NOT_OFFERED
    return NoReading(Fault.SENSOR) if word == _NO_SENSOR else value


def whole_number(word: int) -> Decimal | NoReading:
    return _NOT_OFFERED if word == UNAVAILABLE else Decimal(signed(word))


def fill_level(word: int) -> Decimal | NoReading:
    if word == UNAVAILABLE:
        return _NOT_OFFERED
    return NoReading(Fault.SENSOR, "the measurement failed") if signed(word) < 0 else Decimal(word).scaleb(-1)
