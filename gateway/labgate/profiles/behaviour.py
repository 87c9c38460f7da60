"""How the instrument of any profile behaves when it is simulated, whatever its protocol."""

import math
import random
from contextlib import suppress
from decimal import Decimal
from typing import Generic

from labgate.profiles.capabilities import ControllerKeys, ScaleKeys, SensorKeys, SwitchKeys
from labgate.profiles.fields import number_in, plain
from labgate.profiles.profile import Profile
from labgate.profiles.values import V
from labgate.sdk import OutOfRange
from labgate.sdk.simulation import Simulator, control

TIME_CONSTANT = 5.0
SETTLE_TIME = 1.0
USUAL = Decimal("20.0")


class ProfileSimulator(Simulator, Generic[V]):
    """Controllers approach their setpoints while they are on, and a load takes a second to settle."""

    def __init__(self, profile: Profile[V]) -> None:
        super().__init__()
        self.profile = profile
        self._scale = next((each for each in profile.capabilities.values() if isinstance(each, ScaleKeys)), None)
        self._measured: dict[str, float] = {}
        self._load = self._zero = self._tare = Decimal("0.00")
        self._settles_at: float | None = None
        self._random = random.Random(0)

    def put_number(self, value: V, number: Decimal) -> None:
        raise NotImplementedError

    def put_code(self, value: V, code: str) -> None:
        raise NotImplementedError

    def get_number(self, value: V) -> Decimal | None:
        raise NotImplementedError

    def is_on(self, value: V) -> bool:
        raise NotImplementedError

    @property
    def is_settled(self) -> bool:
        return self._settles_at is None

    def power_up(self) -> None:
        for name, keys in self.profile.capabilities.items():
            if isinstance(keys, SwitchKeys):
                self._put_switch(keys, on=False)
            elif isinstance(keys, SensorKeys) and keys.named_states:
                self.set(name, next(iter(keys.named_states)))
            elif isinstance(keys, SensorKeys | ControllerKeys):
                low, high = keys.limits or (USUAL, USUAL)
                start = USUAL if low <= USUAL <= high else low
                self._measured[name] = float(start)
                for value in filter(None, (keys.value, getattr(keys, "setpoint", None))):
                    self._show(value, start)
                if switch := getattr(keys, "switch", None):
                    self.put_code(switch, switch.code_for(False))
        self._show_weight()

    @control
    def set(self, function: str, value: str) -> None:
        """Make a function show a number, a state, or a code from `no_reading`. A scale takes it as its load."""
        named = {plain(name): name for name in self.profile.capabilities}
        name = function if function in self.profile.capabilities else named.get(plain(function), "")
        keys, number = self.profile.capabilities.get(name), number_in(value)
        shown: V | None = getattr(keys, "value", None)
        if isinstance(keys, SwitchKeys):
            self._put_switch(keys, bool(_place(value, ["0", "1"], list(keys.states))))
        elif shown is None:
            raise ValueError(f"{function} shows no value")
        elif value in shown.no_reading:
            self._measured.pop(name, None)
            self.put_code(shown, value)
        elif isinstance(keys, SensorKeys) and (states := keys.named_states):
            place = _place(value, list(states), list(states.values()))
            self.put_code(shown, shown.code_for(bool(place)) if keys.is_on_or_off else list(states)[place])
        elif number is None:
            raise ValueError(f"{value} is no number")
        elif isinstance(keys, ScaleKeys):
            self._load, self._settles_at = number, self.clock + SETTLE_TIME
            self._show_weight()
        else:
            try:
                self.put_number(shown, number)
            except OutOfRange as error:
                raise ValueError(str(error)) from None
            self._measured[name] = float(number)

    def perform(self) -> None:
        for name, keys in self.profile.capabilities.items():
            if isinstance(keys, ScaleKeys):
                self.set(name, f"{self._random.uniform(0, 100):.2f}")

    def tick(self, seconds: float) -> None:
        if self._settles_at is not None and self.clock >= self._settles_at:
            self._settles_at = None
            self._show_weight()
        for name, keys in self.profile.capabilities.items():
            if isinstance(keys, ControllerKeys) and keys.value and name in self._measured:
                target = self.get_number(keys.setpoint)
                if target is not None and (keys.switch is None or self.is_on(keys.switch)):
                    self._measured[name] -= (float(target) - self._measured[name]) * math.expm1(
                        -seconds / TIME_CONSTANT
                    )
                    self._show(keys.value, Decimal(f"{self._measured[name]:.2f}"))

    def react(self, written: V) -> None:
        """The gateway has just written this."""
        for keys in self.profile.capabilities.values():
            if isinstance(keys, SwitchKeys) and written is keys.written:
                self._put_switch(keys, self.is_on(written))
        if (scale := self._scale) and any(written is each for each in scale.commands.values()):
            self._zero = self._load if written is scale.zero else self._zero
            self._tare = self._load - self._zero if written is scale.tare else Decimal(0)
            self._show_weight()

    def _put_switch(self, keys: SwitchKeys[V], on: bool) -> None:
        for value in filter(None, (keys.value, keys.switch)):
            self.put_code(value, value.code_for(on))

    def _show(self, value: V, number: Decimal) -> None:
        with suppress(OutOfRange):
            self.put_number(value, number)

    def _show_weight(self) -> None:
        if scale := self._scale:
            net = self._load - self._zero - self._tare
            flags = {"stable": self.is_settled, "unstable": not self.is_settled, "negative": net < 0}
            try:
                self.put_number(scale.value, abs(net) if scale.negative else net)
            except OutOfRange:
                flags |= {"overload": net > 0, "underload": net < 0, "stable": False, "unstable": True}
            for name, flag in scale.flags.items():
                self.put_code(flag, flag.code_for(flags.get(name, False)))


def _place(word: str, codes: list[str], names: list[str]) -> int:
    return codes.index(word) if word in codes else list(map(plain, names)).index(plain(word))
