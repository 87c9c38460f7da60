"""All that a client would have been shown of one instrument."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from labgate.runtime.capabilities.control.monitor import Reading
from labgate.runtime.capabilities.programs.monitor import Observation
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.quality import Quality, Standing
from labgate.runtime.instrument import Instrument
from labgate.sdk import Nameplate

Served = Decimal | str


class Record:
    def __init__(self, instrument: Instrument) -> None:
        self.standings: dict[str, Standing] = dict.fromkeys(instrument.config.capabilities, Quality.NO_COMMUNICATION)
        self.current: dict[str, dict[str, Served]] = {name: {} for name in self.standings}
        """The values that are served now, by capability."""
        self.answers: Counter[str] = Counter()
        """How often each capability has been read."""
        self.servings: Counter[str] = Counter()
        """How often each value has been served."""
        self.withdrawals = 0
        """How often a value has ceased to be served."""
        self._served: defaultdict[str, set[Served]] = defaultdict(set)

        instrument.connection.nameplate.watch(self._take_nameplate)
        for name, monitor in instrument.functions.monitors.items():
            monitor.reading.watch(partial(self._take_reading, name))
        for name, kind in instrument.config.capabilities.items():
            if instrument.balance and kind is instrument.balance.monitor.kind:
                instrument.balance.weighing.watch(partial(self._take_weighing, name))
            elif instrument.programs and kind is instrument.programs.kind:
                instrument.programs.observation.watch(partial(self._take_observation, name))

    @property
    def values(self) -> dict[str, Served]:
        return {key: value for values in self.current.values() for key, value in values.items()}

    def departures_from(self, truth: "Record") -> Iterator[str]:
        """The values that an undisturbed twin never came near. A number that drifts is allowed its spread again."""
        for key, served in self._served.items():
            true = truth._served.get(key, set())
            wrong = served - true
            expected = " or ".join(sorted(map(str, true))) or "none"
            if numbers := [each for each in true if isinstance(each, Decimal)]:
                low, high = min(numbers), max(numbers)
                wrong = {each for each in wrong if not 2 * low - high <= Decimal(each) <= 2 * high - low}
                expected = str(low) if low == high else f"{low} to {high}"
            if wrong:
                yield f"{key} was served as {min(map(str, wrong))}, where the instrument has {expected}"

    def _take_nameplate(self, nameplate: Nameplate) -> None:
        for field, text in vars(nameplate).items():
            if text:
                self._served[f"the nameplate's {field}"].add(ascii(text))

    def _take_reading(self, name: str, reading: Reading) -> None:
        state = None if reading.on is None else "on" if reading.on else "off"
        self._take(name, reading.link, {"": reading.number, "setpoint": reading.setpoint, "switch": state})

    def _take_weighing(self, name: str, weighing: Weighing) -> None:
        self._take(name, weighing.standing, {"": weighing.shown, "tare": weighing.tare})

    def _take_observation(self, name: str, observation: Observation) -> None:
        state = observation.state
        self._take(name, observation.quality, {"activity": state.activity.value, **state.values} if state else {})

    def _take(self, name: str, standing: Standing, values: dict[str, Served | None]) -> None:
        is_current = standing in (Quality.GOOD, Quality.MOVING)
        served = {f"{name} {key}".strip(): each for key, each in values.items() if is_current and each is not None}
        self.withdrawals += len(self.current[name].keys() - served.keys())
        self.standings[name], self.current[name] = standing, served
        self.answers[name] += standing not in (Quality.NO_COMMUNICATION, Quality.LAST_USABLE)
        self.servings.update(served.keys())
        for key, value in served.items():
            self._served[key].add(value)
