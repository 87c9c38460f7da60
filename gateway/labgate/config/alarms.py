"""The keys of an alarm, and which values of an instrument can have one."""

from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from labgate.config.scalars import listed
from labgate.sdk import Controller, ProgramRunner, Scale
from labgate.sdk.driver import Capabilities
from labgate.yamlfile.documents import suggest
from labgate.yamlfile.sections import Section

Limit = Annotated[Decimal, Field(ge=-(10**15), le=10**15)]
Width = Annotated[Decimal, Field(ge=0, le=10**15)]


class AlarmConfig(Section):
    """Numbers are in the function's unit."""

    low_low: Limit | None = None
    """A limit below `low`, at which the severity is 100 higher."""
    low: Limit | None = None
    """The lower limit."""
    high: Limit | None = None
    """The upper limit."""
    high_high: Limit | None = None
    """A limit above `high`, at which the severity is 100 higher."""
    deviation: Annotated[Width, Field(gt=0)] | None = None
    """For a controller: how far its value may be from its setpoint, on either side."""
    state: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    """For a value with states: the state that is an alarm, such as `open`, or a list of them."""
    delay: Annotated[float, Field(ge=0, le=31 * 86_400)] = 0
    """Seconds for which the value must be outside before the alarm begins."""
    deadband: Width | None = None
    """How far inside its limit a number must be to end it. With none, a small one holds until it is acknowledged."""
    severity: Annotated[int, Field(ge=1, le=1000)] = 800
    """How serious the alarm is. A higher number is more serious."""

    @property
    def limits(self) -> dict[str, Decimal]:
        """By the name of their state, with the lowest first."""
        given = {"LowLow": self.low_low, "Low": self.low, "High": self.high, "HighHigh": self.high_high}
        return {name: each for name, each in given.items() if each is not None}

    @property
    def room(self) -> Decimal:
        """Between the limits on the two sides."""
        lows, highs = ([each for name, each in self.limits.items() if side in name] for side in ("Low", "High"))
        return highs[0] - lows[-1] if lows and highs else Decimal("Infinity")

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not (self.limits or self.deviation or self.state):
            raise ValueError("needs a limit (low, high, low_low, high_high), a deviation or a state")
        if self.state and self.deadband:
            raise ValueError("a state has no deadband")
        if any(below >= above for below, above in pairwise(self.limits.values())):
            raise ValueError("its limits must rise in the order low_low, low, high, high_high")
        if self.deadband and self.deadband >= min(self.room, self.deviation or self.room):
            raise ValueError("its deadband is so wide that the alarm could never end")
        return self


def checked_alarms(alarms: dict[str, AlarmConfig], capabilities: Capabilities) -> dict[str, AlarmConfig]:
    """With names and states spelt as the driver does. Raises ValueError."""
    states: dict[str, tuple[str, ...]] = {}
    for name, kind in capabilities.items():
        if issubclass(kind, ProgramRunner):
            states |= dict.fromkeys(kind.values, ())
        elif issubclass(kind, Scale) or hasattr(kind, "unit") or hasattr(kind, "states"):
            states[name] = getattr(kind, "states", ())
        if getattr(kind, "total_unit", None) is not None:
            states[f"{name} total"] = ()
    checked = {}
    for given, alarm in alarms.items():
        if not (name := next((each for each in states if each.lower() == given.lower()), "")):
            raise ValueError(f"{given!r} is no value of this instrument; {suggest(given, states)}")
        if name in checked:
            raise ValueError(f"{name} is given twice")
        unreported = getattr(capabilities.get(name), "unreported", ())
        if "value" in unreported:
            raise ValueError(f"the instrument reports no measured value for {name}, so watch another function")
        if alarm.deviation and "setpoint" in unreported:
            raise ValueError(
                f"the instrument does not report the setpoint of {name}, so give limits and no 'deviation'"
            )
        if states[name] and (alarm.limits or alarm.deviation):
            raise ValueError(
                f"{name} is no number, so give the 'state' that is an alarm; valid: {', '.join(states[name])}"
            )
        if alarm.state and not states[name]:
            raise ValueError(f"{name} is a number, so give it limits and no 'state'")
        if alarm.deviation and not issubclass(capabilities.get(name, object), Controller):
            raise ValueError(f"{name} has no setpoint to deviate from")
        checked[name] = alarm.model_copy(update={"state": tuple(_state(each, states[name]) for each in alarm.state)})
    return checked


def _state(given: str, states: tuple[str, ...]) -> str:
    if found := [each for each in states if each.lower() in (given.lower(), f"{given.lower()}ed")]:
        return found[0]
    raise ValueError(f"{given!r} is not one of its states; {suggest(given, states)}")
