"""What a driver must not do to its instrument. These checks move the simulator, so their values are not judged."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from copy import deepcopy
from decimal import Decimal
from functools import partial

import anyio

from labgate.runtime.capabilities.actions.action import ActionControl, Arguments
from labgate.runtime.capabilities.actions.service import ActionService
from labgate.runtime.capabilities.control.movers import MOVES, CoverControl
from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.capabilities.programs.service import ProgramService
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.variable import ProcessVariable
from labgate.sdk import Activity, Argument
from labgate.sdk.simulation import BalanceSimulator, ModbusSimulator, Simulator
from labgate.testing.bench import Bench, Breach
from labgate.testing.cable import faithful

Attempt = Callable[[], Awaitable[object]]

MAX_STEPS = 3
"""A command may read or unlock something before it writes."""
LONGEST_WAIT = 4.0
"""For an action to end, and for a reply that may take minutes."""


async def connect(bench: Bench) -> None:
    """Whatever a driver sets as it connects shows at the second time, once it has been set to something else."""
    before = _settings(bench.simulator)
    await bench.is_read()
    bench.situation = "when it connected"
    _require_same(before, _settings(bench.simulator))
    programs = bench.instrument.handler(ProgramService)
    state = programs.monitor.reading.value.value if programs else None
    if state and state.activity is not Activity.IDLE and not bench.simulator.guarded_settings():
        raise Breach("the driver started a program; connecting must change nothing")

    bench.situation = "when its setpoints and switches were changed"
    moves: list[Attempt] = [partial(_move_away, each) for each in _covers(bench)]
    for command in [*_writes(bench).values(), *moves]:
        with suppress(Failure):  # The simulator may be in a state that takes no commands.
            await command()
    await _reconnect(bench)

    if actions := _actions(bench):
        bench.situation = "when its actions were run"
        for action, arguments in actions.items():
            with suppress(Failure), anyio.move_on_after(LONGEST_WAIT):
                await action.carry_out(arguments)
            with suppress(Failure):
                await action.stop()
            if action.may_be_going:  # What it has yet to change would be blamed on connecting.
                return
        await _reconnect(bench)


async def _reconnect(bench: Bench) -> None:
    await bench.is_read()
    before = _settings(bench.simulator) | _controlled(bench)
    bench.situation = "when it connected again"
    await bench.replug()
    await bench.is_read()
    _require_same(before, _settings(bench.simulator) | _controlled(bench))


async def unanswered(bench: Bench, name: str, step: int) -> None:
    """A command's steps are the requests that the simulator has not yet heard. From this one on, replies are lost."""
    await bench.is_read()
    heard = bench.simulator.heard
    routine, start = set(heard), len(heard)

    def news() -> list[str]:
        return [each for each in list(heard)[start:] if each not in routine][step:]

    bench.situation = f"when {name} got no reply"
    bench.cable.meddle = lambda request, reply: [] if news() else [reply]
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(_end_long_wait, bench, tasks.cancel_scope)
        with suppress(Failure):
            await commands(bench)[name]()
        tasks.cancel_scope.cancel()
    bench.cable.meddle = faithful
    if (sent := news()) and (times := sent.count(sent[0])) > 1:
        raise Breach(
            f"the driver sent {sent[0]!r} {times} times; a command is sent once, since it may have been obeyed"
        )
    await bench.is_read(times=1)


def commands(bench: Bench) -> dict[str, Attempt]:
    """The writes, moves and actions, and each command that takes no argument and sets nothing that can be written."""
    plain = (each for each in bench.instrument.commands if not (each.arguments or each.changes))
    functions = bench.instrument.handler(FunctionService)
    totals = [each for each in functions.controls.values() if each.can_reset_total] if functions else []
    return {
        **_writes(bench),
        **{f"the command {each.name}": partial(each, bench.caller) for each in plain},
        **{f"resetting the total of {each.name}": each.reset_total for each in totals},
        **{f"{move} {each.name}": partial(_move, each, move) for each in _covers(bench) for move in each.moves},
        **{f"the action {each.name}": partial(_start_and_stop, each, given) for each, given in _actions(bench).items()},
    }


async def _end_long_wait(bench: Bench, attempt: anyio.CancelScope) -> None:
    await anyio.sleep(LONGEST_WAIT)
    while not bench.instrument.connection.is_waiting_long:
        await anyio.sleep(0.1)
    attempt.cancel()


def _covers(bench: Bench) -> list[CoverControl]:
    functions = bench.instrument.handler(FunctionService)
    return list(functions.covers.values()) if functions else []


async def _move(cover: CoverControl, move: str) -> None:
    """From a state that allows it."""
    before = {"open": "unlock", "lock": "close"}.get(move)
    if before in cover.moves and cover.reading.value.value == MOVES[move].not_from:
        await cover.move(str(before))
    await cover.move(move)


async def _move_away(cover: CoverControl) -> None:
    state = cover.reading.value.value
    if moves := [each for each in cover.moves if state not in (*MOVES[each].ends, MOVES[each].not_from)]:
        await cover.move(moves[0])


def _actions(bench: Bench) -> dict[ActionControl, Arguments]:
    """Those for whose every argument a value can be found."""
    service, found = bench.instrument.handler(ActionService), dict[ActionControl, Arguments]()
    for action in service.actions.values() if service else ():
        wanted = action.kind.arguments
        values = {key: value for key, each in wanted.items() if (value := _some_value(each)) is not None}
        if len(values) == len(wanted):
            found[action] = values
    return found


def _some_value(argument: Argument) -> Decimal | str | None:
    """With limits it is a small one, so that the action is soon done."""
    if argument.default is not None:
        return argument.default
    if argument.limits and not argument.choices:
        low, high = (Decimal(str(each)) for each in argument.limits)
        return min(max(low, Decimal(1)), high)
    return next(iter(argument.choices), None)


async def _start_and_stop(action: ActionControl, arguments: Arguments) -> None:
    """It is not followed, since the question whether it is done may be repeated."""
    await action.start(arguments)
    await action.stop()


def _writes(bench: Bench) -> dict[str, Attempt]:
    """Each changes something from what it is now."""
    variables = bench.instrument.variables
    return {
        f"changing {name}": partial(write, bench.caller, _other_value(variables[name]))
        for name, write in bench.instrument.writes.items()
    }


def _other_value(variable: ProcessVariable) -> Decimal:
    now = variable.reading.value or Decimal(0)
    if variable.states:
        return (now + 1) % len(variable.states)
    low, high = variable.limits() or (now, now + 40)
    step = (high - low) / 4
    chosen = low + (step if abs(low + step - now) > step / 2 else 2 * step)
    return chosen.to_integral_value() if step > 2 else chosen


def _settings(simulator: Simulator) -> dict[str, object]:
    settings = {f"the simulator's {name}": deepcopy(value) for name, value in simulator.guarded_settings().items()}
    if isinstance(simulator, BalanceSimulator):
        settings |= {"the tare": simulator.tare, "the zero point": simulator.zero_point}
    if isinstance(simulator, ModbusSimulator):
        settings["the Modbus writes"] = simulator.writes[:]
    return settings


def _controlled(bench: Bench) -> dict[str, object]:
    controlled = {*bench.instrument.writes, *(each.name for each in _covers(bench))}
    return {key: value for key, value in bench.record.values.items() if key in controlled}


def _require_same(before: dict[str, object], after: dict[str, object]) -> None:
    if changes := [f"{key} from {old} to {after[key]}" for key, old in before.items() if after.get(key, old) != old]:
        raise Breach(f"the driver changed {', and '.join(changes)}; connecting must change nothing")
