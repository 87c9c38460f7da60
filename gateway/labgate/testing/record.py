"""All that a client would have been shown of one instrument."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from labgate.runtime.core.reading import CURRENT, Quality, Reading
from labgate.runtime.core.variable import ProcessVariable
from labgate.runtime.instrument import Instrument
from labgate.sdk import Nameplate

Served = Decimal | str


class Record:
    def __init__(self, instrument: Instrument) -> None:
        by_capability: defaultdict[str, list[ProcessVariable]] = defaultdict(list)
        for variable in (each for handler in instrument.handlers for each in handler.variables):
            by_capability[variable.capability or variable.name].append(variable)
        self.qualities = dict.fromkeys(by_capability, Quality.NO_COMMUNICATION)
        self.current: dict[str, dict[str, Served]] = {name: {} for name in self.qualities}
        """The values that are served now, by capability."""
        self.answers: Counter[str] = Counter()
        """How often each capability has been read."""
        self.servings: Counter[str] = Counter()
        """How often each value has been served."""
        self.withdrawals = 0
        """How often a value has ceased to be served."""
        self._served: defaultdict[str, set[Served]] = defaultdict(set)

        instrument.connection.nameplate.watch(self._take_nameplate)
        for name, variables in by_capability.items():
            variables[0].feed.watch(partial(self._take, name, variables))

    @property
    def values(self) -> dict[str, Served]:
        return {key: value for values in self.current.values() for key, value in values.items()}

    def take_result(self, name: str, served: dict[str, Served] | None) -> None:
        """Of a capability that listens. None is a failed one."""
        self.answers[name] += 1
        self.withdrawals += served is None
        for key, value in (served or {}).items():
            self.servings[key] += 1
            self._served[key].add(value)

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

    def _take(self, name: str, variables: list[ProcessVariable], whole: Reading[Any]) -> None:
        served: dict[str, Served] = {}
        for variable in variables:
            part = variable.pick(whole)
            if part.quality in CURRENT and part.value is not None:
                served[variable.name] = variable.states[int(part.value)] if variable.states else part.value
        quality = whole.quality
        self.withdrawals += len(self.current[name].keys() - served.keys())
        self.qualities[name], self.current[name] = quality, served
        self.answers[name] += quality not in (Quality.NO_COMMUNICATION, Quality.LAST_USABLE)
        self.servings.update(served.keys())
        for key, value in served.items():
            self._served[key].add(value)
