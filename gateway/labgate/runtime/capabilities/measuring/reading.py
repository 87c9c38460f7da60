"""The template Register Reading: one result with the value of each function, read after the start."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import anyio

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.measuring.documents import Taken, documents
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.core.variable import ProcessVariable, Usage
from labgate.runtime.runs.run import Findings, Procedure, Run
from labgate.runtime.runs.templates import Offer, Purpose, built_in, property_seconds, property_value
from labgate.runtime.supervision.freshness import Feed
from labgate.sdk import typed_seconds, typed_value
from labgate.store.records import KeyValue, Outcome, Result, Variable
from labgate.yamlfile.documents import suggest

REGISTER_READING = "Register Reading"
FUNCTIONS, STEADY, TIMEOUT = "Functions", "Steady", "Timeout"
TICK, ASK_AGAIN = 0.05, 1.0
LEAST_TIME_TO_READ = 3.0
TIME_TO_READ, STEADY_FOR, USUAL_TIMEOUT, LONGEST = 15.0, 5.0, 120.0, 86_400
LEAST_READINGS = 3
_MEANINGS = {
    FUNCTIONS: "For Register Reading: those that are stored, separated by commas. All by default",
    STEADY: "For Register Reading: what to wait for, such as 'pH within 0.02 for 10 s'",
    TIMEOUT: f"The longest wait, such as 10 min. For a steady value it is {USUAL_TIMEOUT:g} s by default",
}
_STEADY = re.compile(
    r"(?:(?P<name>.+?) )??(?:within )?(?:±|\+/?-)? ?(?P<span>[.0-9].*?)(?: for (?P<time>.+))?", re.IGNORECASE
)


@dataclass
class Steadiness:
    """Follows one value. It is steady once all its readings over that time lie within that span."""

    variable: ProcessVariable
    span: Decimal
    seconds: float

    def __post_init__(self) -> None:
        self._readings: list[tuple[float, Decimal]] = []

    @property
    def is_reached(self) -> bool:
        return len(self._readings) >= LEAST_READINGS and self._readings[-1][0] - self._readings[0][0] >= self.seconds

    def note(self, reading: Reading[Decimal]) -> None:
        if reading.quality is not Quality.GOOD or reading.value is None:
            self._readings.clear()
            return
        self._readings.append((reading.at, reading.value))
        low = high = reading.value
        for place in reversed(range(len(self._readings))):
            low, high = min(low, self._readings[place][1]), max(high, self._readings[place][1])
            if high - low > self.span:
                del self._readings[: place + 1]
                break


class RegisterReading(Procedure):
    is_of_a_sample = True

    def __init__(
        self, services: Services, variables: Mapping[str, ProcessVariable], properties: Sequence[KeyValue]
    ) -> None:
        self._services, self._connection = services, services.connection
        chosen = [each for each in re.split("[,;]", property_value(properties, FUNCTIONS) or "") if each.strip()]
        self._steady = [
            _steadiness(each, variables)
            for each in (property_value(properties, STEADY) or "").split(";")
            if each.strip()
        ]
        self._variables = list(dict.fromkeys(_named(each, variables) for each in chosen)) or [
            each for each in variables.values() if each.is_reported
        ]
        if not self._variables:
            raise Failure(Cause.UNSUPPORTED, "the instrument reports no measured value")
        self._timeout = property_seconds(properties, TIMEOUT, LONGEST) or max(
            [USUAL_TIMEOUT, *(2 * each.seconds for each in self._steady)]
        )
        if any(each.seconds >= self._timeout for each in self._steady):
            raise Failure(Cause.BAD_ARGUMENT, f"the property {TIMEOUT} must be longer than the time in {STEADY}")
        self._taken: list[Taken] = []

    async def perform(self, run: Run) -> None:
        run.advance(None)
        watched = list(dict.fromkeys([*self._variables, *(each.variable for each in self._steady)]))
        while True:
            readings = await self._read_anew(watched, self._timeout - run.runtime.seconds)
            for each in self._steady:
                each.note(readings[each.variable])
            unsteady = {each.variable: each for each in self._steady if not each.is_reached}
            if not unsteady or run.runtime.seconds >= self._timeout or not self._connection.reachable:
                break
            await anyio.sleep(min(self._connection.config.period, *(each.seconds / 4 for each in unsteady.values())))
        troubles = []
        for variable, reading in readings.items():
            if reading.quality is not Quality.GOOD or reading.value is None:
                advice = f": if this model lacks it, name the others in the property {FUNCTIONS}"
                is_lacking = reading.quality in (Quality.NO_DATA, Quality.UNSUPPORTED)
                troubles.append(f"{variable.name} is not Good ({reading.quality.value}){advice * is_lacking}")
            elif variable in unsteady:
                troubles.append(
                    f"{variable.name} was not steady within {unsteady[variable].span} after {self._timeout:g} s"
                )
            elif variable in self._variables:
                self._taken.append(Taken(_as_variable(variable, reading.value), reading.at))
        self.measured_at = self._connection.clock.wall()
        run.end(Outcome.FAILED if troubles else Outcome.COMPLETED, "; ".join(troubles))

    def findings(self, result: Result) -> Findings:
        units = {each.name: each.unit for each in self._variables}
        nameplate, gateway_uri = self._connection.nameplate.value, self._services.context.local.application_uri
        more = documents(result, self._taken, units, nameplate, gateway_uri)
        return Findings((*(each.variable for each in self._taken), *more.variables), more.files)

    async def _read_anew(
        self, variables: Sequence[ProcessVariable], time_left: float
    ) -> dict[ProcessVariable, Reading[Decimal]]:
        """From a poll that begins from now on, since a reply that is on its way may be of the time before."""
        connection, cycle, clock = self._connection, self._connection.cycle, self._connection.clock
        began, since, first_poll = clock.now(), clock.wall(), None
        found: dict[ProcessVariable, Reading[Decimal]] = {}
        last, hurried_at = began + max(time_left, LEAST_TIME_TO_READ), began
        deadline = began + TIME_TO_READ
        while len(found) < len(variables) and clock.now() < min(deadline, last):
            if first_poll is None or clock.now() - hurried_at >= ASK_AGAIN:
                connection.poll_soon()
                hurried_at = clock.now()
            await anyio.sleep(TICK)
            first_poll = first_poll or (
                cycle.began if cycle.began >= began or not connection.config.acquire.sends else None
            )
            deadline = clock.now() + TIME_TO_READ if connection.is_waiting_long else deadline
            for each in variables:
                reading, heard_at = each.reading, each.feed.heard_at if isinstance(each.feed, Feed) else clock.now()
                is_new = (
                    first_poll is not None
                    and heard_at > max(first_poll, began)
                    and (reading.at >= since or reading.value is None)
                )
                if is_new and reading.quality is not Quality.LAST_USABLE:
                    found.setdefault(each, reading)
            if not connection.reachable:
                break
        return {each: found.get(each, Reading(Quality.NO_COMMUNICATION, since)) for each in variables}


def offers(services: Services) -> list[Offer]:
    """For any instrument that measures something but a weight."""
    variables = {name: each for name, each in services.variables.items() if each.usage is Usage.MEASUREMENT}
    if all(each.has_own_records for each in variables.values()):
        return []
    template = built_in(REGISTER_READING, "Reads each function, and stores the values as one result")
    prepare = partial(RegisterReading, services, variables)
    return [Offer(template, prepare, _MEANINGS, may_be_default=False, purpose=Purpose.SAMPLE, only_looks=True)]


def _as_variable(variable: ProcessVariable, number: Decimal) -> Variable:
    if variable.states:
        return Variable(variable.name, text=variable.states[int(number)])
    return Variable(variable.name, number, unit=variable.unit)


def _named(given: str, variables: Mapping[str, ProcessVariable]) -> ProcessVariable:
    if found := [each for name, each in variables.items() if name.lower() == given.strip().lower()]:
        if not found[0].is_reported:
            raise Failure(Cause.BAD_ARGUMENT, f"the instrument reports no measured value for {found[0].name}")
        return found[0]
    raise Failure(Cause.BAD_ARGUMENT, f"there is no function {given.strip()[:40]!r}; {suggest(given[:40], variables)}")


def _steadiness(text: str, variables: Mapping[str, ProcessVariable]) -> Steadiness:
    text, numbers = " ".join(text[:300].split()), {name: each for name, each in variables.items() if not each.states}
    name = next(
        (each for each in sorted(numbers, key=len, reverse=True) if text.lower().startswith(f"{each.lower()} ")), None
    )
    match = _STEADY.fullmatch(text[len(name) + 1 :] if name else text)
    if match is None or not (name or match["name"] or len(numbers) == 1):
        raise Failure(
            Cause.BAD_ARGUMENT, f"the property {STEADY} must be like '{next(iter(numbers), 'pH')} within 0.02 for 10 s'"
        )
    variable = _named(match["name"] or name or next(iter(numbers)), numbers)
    try:
        span = typed_value(match["span"], variable.unit, difference=True)
        seconds = float(typed_seconds(match["time"])) if match["time"] else STEADY_FOR
    except ValueError as error:
        raise Failure(Cause.BAD_ARGUMENT, f"the property {STEADY}: {error}") from None
    if not 0 < seconds <= LONGEST / 2:
        raise Failure(Cause.OUT_OF_RANGE, f"the time in the property {STEADY} must be above 0, and up to 12 h")
    return Steadiness(variable, span, seconds)
