"""What a driver must not do to its instrument. These checks move the simulator, so their values are not judged."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from copy import deepcopy
from decimal import Decimal
from functools import partial

from labgate.runtime.capabilities.programs.service import ProgramService
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.variable import ProcessVariable
from labgate.sdk import Activity
from labgate.sdk.simulation import BalanceSimulator, ModbusSimulator, Simulator
from labgate.testing.bench import Bench, Breach
from labgate.testing.cable import faithful

Attempt = Callable[[], Awaitable[object]]

MAX_STEPS = 3
"""A command may read or unlock something before it writes."""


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
    for command in _writes(bench).values():
        with suppress(Failure):  # The simulator may be in a state that takes no commands.
            await command()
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
    with suppress(Failure):
        await commands(bench)[name]()
    bench.cable.meddle = faithful
    if (sent := news()) and (times := sent.count(sent[0])) > 1:
        raise Breach(
            f"the driver sent {sent[0]!r} {times} times; a command is sent once, since it may have been obeyed"
        )
    await bench.is_read(times=1)


def commands(bench: Bench) -> dict[str, Attempt]:
    """The writes, and each command that takes no argument and sets nothing that can be written."""
    plain = (each for each in bench.instrument.commands if not (each.arguments or each.changes))
    return _writes(bench) | {f"the command {each.name}": partial(each, bench.caller) for each in plain}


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
    return {key: value for key, value in bench.record.values.items() if key in bench.instrument.writes}


def _require_same(before: dict[str, object], after: dict[str, object]) -> None:
    if changes := [f"{key} from {old} to {after[key]}" for key, old in before.items() if after.get(key, old) != old]:
        raise Breach(f"the driver changed {', and '.join(changes)}; connecting must change nothing")
