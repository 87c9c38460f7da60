"""How each kind of capability is read once and put into words. A new kind is a function, and a row in `READERS`."""

from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import anyio

from labgate.runtime.core.variable import if_possible
from labgate.sdk import (
    Action,
    Basis,
    Controller,
    Cover,
    Fault,
    NoReading,
    NoReply,
    Notice,
    ProgramRunner,
    Record,
    Records,
    Refused,
    Scale,
    Scanner,
    Selector,
    Sensor,
    Switch,
    Weight,
    is_weight_reply,
)
from labgate.sdk.functions import Limits
from labgate.sdk.records import USUAL_SILENCE
from labgate.trial.records import values_in

BLOCK_GAP = 0.3
"""How long a gross weight waits for the net weight of the same printout."""
_GLANCE = 0.01


class Said(NamedTuple):
    label: str
    value: str | NoReading


@dataclass
class Occasion:
    may_send: bool
    patience: float
    """How long a balance that sends by itself is waited for."""
    weights: list[Weight | NoReading] = field(default_factory=list)
    """What the scale has made of the frames that no question has claimed."""

    def hear(self, reading: object) -> None:
        if isinstance(reading, Weight | NoReading) and is_weight_reply(reading):
            self.weights.append(reading)


async def _scale(scale: Scale[Any], occasion: Occasion) -> AsyncIterator[Said]:
    """A single request goes before a stream, which would be left running."""
    weights = occasion.weights
    weights.clear()
    if occasion.may_send and scale.offers("request"):
        answer = await scale.request()
        occasion.hear(NoReading(Fault.BUSY, "the load has not settled") if answer is Notice.SETTLING else answer)
    elif occasion.may_send and scale.offers("stream"):
        await scale.stream()
    if not await _comes(lambda: weights, occasion.patience):
        raise NoReply(f"no weight came in {occasion.patience:g} s")
    weight = weights[0]
    if isinstance(weight, Weight) and weight.basis is Basis.GROSS and weight.tare is None:
        await _comes(lambda: len(weights) > 1, BLOCK_GAP)
        weight = next((each for each in weights[1:2] if getattr(each, "basis", None) is Basis.NET), weight)
    if isinstance(weight, NoReading):
        yield Said("", weight)
        return
    stability = {True: "stable", False: "not stable", None: ""}[weight.stable]
    words = _in_unit(weight.value, weight.unit), weight.basis and weight.basis.value, stability
    yield Said("", ", ".join(filter(None, words)))
    if weight.tare is not None:
        yield Said("tare", _in_unit(weight.tare, weight.unit))
    elif occasion.may_send and scale.offers("read_tare"):
        try:
            tare = await scale.read_tare()
        except (NoReply, Refused):  # Many models cannot tell it.
            tare = None
        yield Said("tare", _in_unit(tare.value, tare.unit) if tare else "not reported")


async def _scanner(scanner: Scanner[Any], occasion: Occasion) -> AsyncIterator[Said]:
    code = None
    with anyio.move_on_after(occasion.patience):
        code = await anext(scanner.listen())
    if code is None:
        raise NoReply(f"no code came in {occasion.patience:g} s")
    yield Said("", code)


async def _single(
    capability: Sensor[Any] | Switch[Any] | Selector[Any] | Cover[Any], _: Occasion
) -> AsyncIterator[Said]:
    value = await capability.read()
    if capability.states:
        yield Said("", _state(value, capability.states))
    else:
        yield Said("", _number(value, getattr(capability, "unit", ""), getattr(capability, "limits", None)))


async def _controller(controller: Controller[Any], _: Occasion) -> AsyncIterator[Said]:
    state, unit = await controller.read(), controller.unit
    yield Said("value", _number(state.value, unit))
    yield Said("setpoint", _number(state.setpoint, unit))
    if state.on is not None:
        yield Said("state", _state(state.on, ("Off", "On")))
    if state.limits:
        yield Said("limits", _span(state.limits, unit))
    if state.mode is not None:
        yield Said("mode", _state(state.mode, controller.modes))
    for mode, value in zip(controller.modes, state.mode_values, strict=False):
        yield Said(mode, _number(value, unit))
    if state.total is not None:
        yield Said("total", _number(state.total, controller.total_unit or ""))
    if state.alarm:
        yield Said("alarm", state.alarm)


async def _program_runner(runner: ProgramRunner[Any], _: Occasion) -> AsyncIterator[Said]:
    state = await runner.state(None)
    step = f"{state.step.number} {state.step.name}" if state.step else ""
    texts = {"state": state.activity.value, "program": state.program, "step": step, "mode": state.mode}
    for label, text in (*texts.items(), ("alarm", state.alarm)):
        if text:
            yield Said(label, text)
    for name, value in state.values.items():
        yield Said(name, _number(value, runner.values.get(name, "")))


async def _action(action: Action[Any], _: Occasion) -> AsyncIterator[Said]:
    yield Said("", "an action, not run" + f"; it takes {', '.join(action.arguments)}" * bool(action.arguments))


async def _records(records: Records[Any], occasion: Occasion) -> AsyncIterator[Said]:
    """Fetching may take a result out of the instrument, so it is left to the service."""
    if records.offers("start") or records.offers("fetch"):
        yield Said("", "records that Measure asks for, not run")
        return
    listening, record = records.listen(), None
    records.link.on_long_wait(silence := records.silence or USUAL_SILENCE)
    with anyio.move_on_after(occasion.patience + silence):
        record = await anext(listening)
    if isinstance(record, Record):
        for name, text in values_in(record):
            yield Said(name, text)
        if record.problem:
            yield Said("failed", NoReading(Fault.ERROR, record.problem))
    elif record or occasion.may_send:
        yield Said("", record or "no record came meanwhile")
    else:
        raise NoReply(f"no record came in {occasion.patience:g} s")


async def _unknown(capability: object, _: Occasion) -> AsyncIterator[Said]:
    yield Said("", "not read, since its kind is not known here")


Reader = Callable[[Any, Occasion], AsyncIterator[Said]]
READERS: dict[type, Reader] = {
    Scale: _scale,
    Scanner: _scanner,
    Sensor: _single,
    Switch: _single,
    Selector: _single,
    Cover: _single,
    Controller: _controller,
    ProgramRunner: _program_runner,
    Records: _records,
    Action: _action,
}


def reader_for(kind: type) -> Reader:
    return next((READERS[base] for base in kind.__mro__ if base in READERS), _unknown)


async def _comes(condition: Callable[[], object], seconds: float) -> bool:
    with anyio.move_on_after(seconds):
        while not condition():
            await anyio.sleep(_GLANCE)
    return bool(condition())


def _number(value: Decimal | float | NoReading | None, unit: str, limits: Limits | None = None) -> str | NoReading:
    """Judged as the service would."""
    if value is None or isinstance(value, NoReading):
        return value or "not reported"
    number = _exact(value)
    if not number.is_finite() or abs(number.adjusted()) > 99:
        return NoReading(Fault.ERROR, f"{number} is no usable number")
    span = (_exact(limits[0]), _exact(limits[1])) if limits else None
    if isinstance(fault := if_possible(number, unit, span), NoReading):
        return fault
    if span and not span[0] <= number <= span[1]:
        return f"{_in_unit(number, unit)}, outside its range of {_span(span, unit)}"
    return _in_unit(number, unit)


def _state(value: Decimal | int | NoReading | None, states: Sequence[str]) -> str | NoReading:
    if value is None or isinstance(value, NoReading):
        return value or "not reported"
    if value not in range(len(states)):
        return NoReading(Fault.ERROR, f"its state {value} is not known")
    return states[int(value)]


def _span(limits: Limits, unit: str) -> str:
    return f"{_exact(limits[0]):f} to {_in_unit(_exact(limits[1]), unit)}"


def _exact(number: Decimal | float) -> Decimal:
    return number if isinstance(number, Decimal) else Decimal(str(number + 0))


def _in_unit(number: Decimal, unit: str | None) -> str:
    return f"{number:f} {unit}" if unit else f"{number:f}"
