"""How the instrument of any profile behaves when it is simulated, whatever its protocol."""

import math
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial

from labgate.profiles.capabilities import (
    ActionKeys,
    CapabilityKeys,
    ControllerKeys,
    CoverKeys,
    ScaleKeys,
    SelectorKeys,
    SensorKeys,
    SwitchKeys,
)
from labgate.profiles.fields import number_in, plain
from labgate.profiles.reading import ProfileFile
from labgate.profiles.simulation.memory import Memory
from labgate.profiles.values import Value
from labgate.sdk import OutOfRange, Setup
from labgate.sdk.simulation import Simulator, control

TIME_CONSTANT = 5.0
SETTLE_TIME, TRAVEL_TIME = 1.0, 0.3
USUAL, NEUTRAL = Decimal("20.0"), Decimal("7.00")
_AFTER_MOVE = {"open": "opened", "close": "closed", "lock": "locked", "unlock": "closed", "reset": "opened"}

Content = Decimal | str | None


class ProfileSimulator(Simulator):
    """Controllers approach their setpoints while they are on, moves take a moment, and a load a second to settle."""

    memory: Memory

    def __init__(self, file: ProfileFile) -> None:
        super().__init__()
        self._file, self._random = file, random.Random(0)
        self.match(Setup(next(iter(file.usual.addresses.all), None), options=None))

    def match(self, setup: Setup) -> None:
        self.profile = self._file.profile_for(setup.options)
        self._scale = next((each for each in self.profile.capabilities.values() if isinstance(each, ScaleKeys)), None)
        self._measured: dict[str, float] = {}
        self._totals: dict[str, float] = {}
        self._load = self._zero = self._tare = Decimal("0.00")
        self._settles_at: float | None = None
        self._later: list[tuple[float, Callable[[], None]]] = []
        self.prepare(setup)
        self._power_up()

    def prepare(self, setup: Setup) -> None:
        """Makes the `memory`."""
        raise NotImplementedError

    @property
    def is_settled(self) -> bool:
        return self._settles_at is None

    @control
    def set(self, function: str, value: str) -> None:
        """Make a function show a number, a state, or a code from `no_reading`. A scale takes it as its load."""
        name, keys = self._named(function)
        number, shown = number_in(value), getattr(keys, "value", None)
        if isinstance(keys, SwitchKeys):
            self._put_switch(keys, bool(_place(value, ["0", "1"], list(keys.states))))
        elif shown is None:
            raise ValueError(f"{function} shows no value")
        elif value in shown.no_reading:
            self._measured.pop(name, None)
            self.memory.put_code(shown, value)
        elif states := getattr(keys, "named_states", getattr(keys, "states", None)):
            self._put_state(shown, list(states), _place(value, list(states), list(states.values())))
        elif number is None:
            raise ValueError(f"{value} is no number")
        elif isinstance(keys, ScaleKeys):
            self._load, self._settles_at = number, self.clock + SETTLE_TIME
            self._show_weight()
        else:
            try:
                self.memory.put_number(shown, number, getattr(keys, "unit", ""))
            except OutOfRange as error:
                raise ValueError(str(error)) from None
            self._measured[name] = float(number)

    @control
    def fault(self, *words: str) -> None:
        """Raise each fault and alarm whose reason holds these words. With none, end them all."""
        statuses = [each for value in self.profile.values() for each in value.faults] + list(self.profile.alarms)
        statuses += [each for keys in self.profile.capabilities.values() for each in getattr(keys, "faults", ())]
        raised = [self.memory.put_trouble(each, " ".join(words).lower()) for each in statuses]
        if words and not any(raised):
            raise ValueError("no reason holds these words")

    def perform(self) -> None:
        for name, keys in self.profile.capabilities.items():
            if isinstance(keys, ScaleKeys):
                self.set(name, f"{self._random.uniform(0, 100):.2f}")

    def tick(self, seconds: float) -> None:
        if self._settles_at is not None and self.clock >= self._settles_at:
            self._settles_at = None
            self._show_weight()
        while self._later and self._later[0][0] <= self.clock:
            self._later.pop(0)[1]()
        for name, keys in self.profile.capabilities.items():
            if isinstance(keys, ControllerKeys) and name in self._measured and seconds:
                self._control(name, keys, seconds)

    def react(self, command: Value, content: Content) -> None:
        """The gateway has just sent this, with that in its field. Functions may share a command."""
        for name, keys in self.profile.capabilities.items():
            for commands, effect in self._effects(name, keys, content):
                if any(self.memory.is_same_command(each, command) for each in commands):
                    effect()

    def _effects(
        self, name: str, keys: CapabilityKeys, content: Content
    ) -> Iterator[tuple[tuple[Value, ...], Callable[[], None]]]:
        switch = keys.written if isinstance(keys, SwitchKeys) else getattr(keys, "switch", None)
        if switch and switch.toggles:
            yield switch.send_on[-1:], lambda: self._put_switch(keys, not self.memory.is_on(switch))
        elif switch and switch.send_off:
            yield switch.send_on[-1:], partial(self._put_switch, keys, True)
            yield switch.send_off[-1:], partial(self._put_switch, keys, False)
        elif switch and content is not None:
            yield (
                tuple(switch.commands),
                lambda: self._put_switch(keys, self.memory.is_code(switch, content, switch.code_for(True))),
            )
        if isinstance(keys, ControllerKeys):
            if isinstance(content, Decimal):
                yield tuple(keys.setpoint.commands), partial(self._take_setpoint, keys, content)
            yield keys.reset_total[-1:], partial(self._totals.__setitem__, name, 0)
        elif isinstance(keys, SelectorKeys):
            for code, state in keys.states.items():
                is_meant = keys.value and content is not None and self.memory.is_code(keys.value, content, code)
                commands = (
                    keys.moves[state][-1:] if keys.moves else keys.value.commands if keys.value and is_meant else ()
                )
                yield tuple(commands), partial(self._move, keys, code)
        elif isinstance(keys, CoverKeys):
            for move, steps in keys.moves.items():
                if _AFTER_MOVE[move] in keys.states.values():
                    yield steps[-1:], partial(self._soon, partial(self.set, name, _AFTER_MOVE[move]))
        elif isinstance(keys, ActionKeys):
            for step, following in zip(keys.steps, keys.steps[1:], strict=False):
                if following.until and not step.until:
                    yield (step,), partial(self._work_until, keys.steps[keys.steps.index(following) :])
        elif isinstance(keys, ScaleKeys):
            for key, steps in keys.commands.items():
                yield steps[-1:], partial(self._press, key)

    def _power_up(self) -> None:
        for value in self.profile.values():
            for condition in filter(None, (*value.only_if, value.until)):
                self.memory.put_truth(condition, True)
        self.fault()
        for keys in self.profile.capabilities.values():
            for condition in getattr(keys, "only_if", ()):
                self.memory.put_truth(condition, True)
            for value in keys.values():
                self.memory.put_scaling(
                    value, getattr(keys, "total_unit" if value is getattr(keys, "total", None) else "unit", "")
                )
            if isinstance(keys, SelectorKeys) and keys.moving:
                self.memory.put_truth(keys.moving, False)
        for name, keys in self.profile.capabilities.items():
            shown = getattr(keys, "value", None)
            if isinstance(keys, SwitchKeys):
                self._put_switch(keys, on=False)
            elif states := getattr(keys, "named_states", getattr(keys, "states", None)):
                if shown:
                    self._put_state(shown, list(states), 0)
            elif isinstance(keys, SensorKeys | ControllerKeys):
                self._start_at_usual(name, keys)
        self._show_weight()

    def _start_at_usual(self, name: str, keys: SensorKeys | ControllerKeys) -> None:
        low, high = keys.limits or (USUAL, USUAL)
        start = NEUTRAL if keys.unit == "pH" else USUAL if low <= USUAL <= high else low
        if isinstance(keys, ControllerKeys):
            start = start if keys.off_setpoint is None else keys.off_setpoint
            for each in (keys.setpoint, keys.remaining):
                self._show(each, start, keys.unit)
            self._show(keys.total, Decimal(0), keys.total_unit)
            self._put_switch(keys, on=False)
            start = Decimal(0) if keys.kind == "timer" else start
        self._measured[name] = float(start)
        self._show(keys.value, start, keys.unit)

    def _control(self, name: str, keys: ControllerKeys, seconds: float) -> None:
        target, now = self.memory.get_number(keys.setpoint, keys.unit), self._measured[name]
        if target is None or (keys.switch and not self.memory.is_on(keys.switch)):
            return
        if keys.kind == "timer":
            now = self._measured[name] = min(now + seconds, float(target))
            self._show(keys.remaining, target - int(now), keys.unit)
            if now >= target:
                self._put_switch(keys, on=False)
        else:
            now = self._measured[name] = now - (float(target) - now) * math.expm1(-seconds / TIME_CONSTANT)
        self._show(keys.value, Decimal(f"{now:.2f}"), keys.unit)
        if keys.total:
            self._totals[name] = self._totals.get(name, 0) + now * seconds / 60
            self._show(keys.total, Decimal(f"{self._totals[name]:.2f}"), keys.total_unit)

    def _take_setpoint(self, keys: ControllerKeys, raw: Decimal) -> None:
        with suppress(OutOfRange):
            self.memory.put_written(keys.setpoint, raw, keys.unit)
        if keys.setpoint_starts and not (keys.switch and keys.switch.send_on):
            self._put_switch(keys, self.memory.get_number(keys.setpoint, keys.unit) != keys.off_setpoint)

    def _move(self, keys: SelectorKeys, code: str) -> None:
        def show(is_moving: bool) -> None:
            if keys.moving:
                self.memory.put_truth(keys.moving, is_moving)
            if keys.value and not is_moving:
                self.memory.put_code(keys.value, code)

        show(is_moving=True)
        self._soon(partial(show, is_moving=False))

    def _work_until(self, steps: tuple[Value, ...]) -> None:
        for delay, step in enumerate(steps, 1):
            if not step.until:
                break
            if delay == 1:
                self.memory.put_truth(step.until, False)
            self._soon(partial(self.memory.put_truth, step.until, True), 2 * delay * TRAVEL_TIME)

    def _soon(self, effect: Callable[[], None], seconds: float = TRAVEL_TIME) -> None:
        self._later = sorted([*self._later, (self.clock + seconds, effect)], key=lambda each: each[0])

    def _press(self, key: str) -> None:
        self._zero = self._load if key == "zero" else self._zero
        self._tare = self._load - self._zero if key == "tare" else Decimal(0)
        self._show_weight()

    def _put_switch(self, keys: CapabilityKeys, on: bool) -> None:
        for value in filter(
            None, (keys.value if isinstance(keys, SwitchKeys) else None, getattr(keys, "switch", None))
        ):
            self.memory.put_truth(value, on)
        if on and keys.kind == "timer":
            self._measured |= {name: 0 for name, each in self.profile.capabilities.items() if each is keys}

    def _put_state(self, value: Value, codes: list[str], place: int) -> None:
        if {*codes} == {"0", "1"}:
            self.memory.put_truth(value, codes[place] == "1")
        else:
            self.memory.put_code(value, codes[place])

    def _show(self, value: Value | None, number: Decimal, unit: str) -> None:
        with suppress(OutOfRange):
            if value:
                self.memory.put_number(value, number, unit)

    def _show_weight(self) -> None:
        if scale := self._scale:
            net = self._load - self._zero - self._tare
            flags = {"stable": self.is_settled, "unstable": not self.is_settled, "negative": net < 0}
            try:
                self.memory.put_number(scale.value, abs(net) if scale.negative else net, "")
            except OutOfRange:
                flags |= {"overload": net > 0, "underload": net < 0, "stable": False, "unstable": True}
            for name, flag in scale.flags.items():
                self.memory.put_truth(flag, flags.get(name, False))

    def _named(self, function: str) -> tuple[str, CapabilityKeys | None]:
        named = {plain(name): name for name in self.profile.capabilities}
        name = function if function in self.profile.capabilities else named.get(plain(function), "")
        return name, self.profile.capabilities.get(name)


def _place(word: str, codes: list[str], names: list[str]) -> int:
    return codes.index(word) if word in codes else list(map(plain, names)).index(plain(word))
