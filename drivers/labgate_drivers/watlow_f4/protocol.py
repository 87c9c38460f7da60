"""The registers of a Watlow F4, by their addresses on the wire."""

from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum

from labgate.sdk import Degrees, OutOfRange, Refused

IDENTITY = (0, 4)
SAVE = 25
MODE = 200
STATIC_SETPOINT, SECOND_SETPOINT = 300, 319
SCALE = 901
CASCADE, CASCADE_KINDS = 1925, (1, 2)
RESUME, HOLD, TERMINATE = 1209, 1210, 1217
FREE_SLOTS = 1218
"""The number of free steps follows it."""
NAMES, NAME_LENGTH, SLOTS = 3500, 10, range(1, 41)
PROFILE, STEP, ACTION = 4000, 4001, 4002
WINDOW = range(4003, 4063)
RUNNING_PROFILE = 4100
"""The step and its type follow it."""
TIME_LEFT = 4119
"""Hours, minutes and seconds, and then the live setpoint."""

TYPE, HOURS, MINUTES, SECONDS = 4003, 4009, 4010, 4011
WAITS, EVENTS, RATE, TARGET, SECOND_TARGET = 4012, 4030, 4043, 4044, 4045
GUARANTEED, END_ACTION, IDLE_SETPOINT, SECOND_IDLE_SETPOINT = 4048, 4060, 4061, 4062


@dataclass(frozen=True)
class Input:
    """The registers of an analogue input. The error code follows the value, and the high limit the low one."""

    number: int
    value: int
    low_limit: int
    decimals: int
    kind: int


FIRST_INPUT, CASCADE_INPUT = Input(1, 100, 602, 606, 608), Input(3, 108, 622, 626, 628)


class Mode(IntEnum):
    IDLE = 0
    PRE_RUN = 1
    RUNNING = 2
    HOLDING = 3
    UNKNOWN = -1


class Action(IntEnum):
    """The register also takes a value that deletes every profile. It is left out on purpose."""

    CREATE = 1
    INSERT_STEP = 2
    DELETE_PROFILE = 3
    START = 5


class StepType(IntEnum):
    AUTOSTART = 0
    RAMP = 1
    RAMP_BY_RATE = 2
    SOAK = 3
    JUMP = 4
    END = 5


class EndAction(IntEnum):
    HOLD = 0
    CONTROL_OFF = 1
    ALL_OFF = 2
    IDLE = 3


@dataclass(frozen=True)
class Channel:
    """How channel 1 is set up. The limits are in counts."""

    degrees: Degrees
    low: int
    high: int
    input: Input
    """The one that is held at the setpoint."""
    doubt: str = ""
    """Why the counts of a setpoint have no certain meaning."""

    @classmethod
    def of(cls, source: Input, low: int, high: int, decimals: int, kind: int | None, scale: int) -> "Channel":
        if kind:
            raise Refused(f"input {source.number} is not set up as a temperature")
        if scale not in (0, 1) or decimals not in range(4):
            raise Refused(f"its scale ({scale}) or decimals ({decimals}) are not those of an F4")
        return cls(Degrees("degC" if scale else "degF", decimals), low, high, source)

    @property
    def limits(self) -> tuple[Decimal, Decimal]:
        return self.degrees.celsius(self.low), self.degrees.celsius(self.high)

    def checked(self, counts: int) -> int:
        if self.doubt:
            raise Refused(self.doubt)
        if not self.low <= counts <= self.high:
            low, high = self.limits
            raise OutOfRange(f"{self.degrees.setpoint(counts)} degC is outside the controller's {low} to {high} degC")
        return counts


def name_register(slot: int) -> int:
    return NAMES + NAME_LENGTH * (slot - 1)
