"""Which of an instrument's values have a history, and the stored form of each."""

from decimal import Decimal
from functools import partial

from labgate.runtime.capabilities.control.monitor import FunctionMonitor, Reading
from labgate.runtime.capabilities.programs.monitor import Observation, ProgramMonitor
from labgate.runtime.capabilities.weighing.state import TareMode, Weighing
from labgate.runtime.core.observable import Live
from labgate.runtime.core.quality import Quality, Standing
from labgate.runtime.history.recorder import History, Series
from labgate.sdk import Fault, NoReading

_STANDINGS: dict[str, Standing] = {**Quality.__members__, **Fault.__members__}


class Recordings:
    """A series is named with its unit, so that old numbers are never served in a new one."""

    def __init__(self, instrument: str, history: History) -> None:
        self._instrument, self._history = instrument, history
        self.weighings: Series[Weighing] | None = None
        self.readings: dict[str, Series[Reading] | None] = {}

    def add_balance(self, weighing: Live[Weighing]) -> None:
        self.weighings = self._history.record(self._instrument, weighing, _pack_weighing, _unpack_weighing)

    def add_function(self, monitor: FunctionMonitor) -> None:
        name = f"{self._instrument}/{monitor.name}/{monitor.unit}"
        self.readings[monitor.name] = self._history.record(name, monitor.reading, _pack_reading, _unpack_reading)

    def add_program_values(self, monitor: ProgramMonitor) -> None:
        for key, unit in monitor.kind.values.items():
            name, pack = f"{self._instrument}/{key}/{unit}", partial(_pack_observed, key)
            self.readings[key] = self._history.record(name, monitor.observation, pack, _unpack_reading)


def _pack_weighing(each: Weighing) -> str:
    return (
        f"{each.standing._name_} {each.shown!s} {each.net!s} {each.gross!s} {each.tare!s} {each.tare_mode!s} "
        f"{each.tare_in_doubt:d} {each.stable:d}"
    )


def _unpack_weighing(at: float, line: str) -> Weighing:
    standing, *masses, mode, in_doubt, stable = line.split()
    shown, net, gross, tare = map(_number, masses)
    tare_mode = None if mode == "None" else TareMode(int(mode))
    return Weighing(_STANDINGS[standing], at, shown, net, gross, tare, tare_mode, in_doubt == "1", stable == "1")


def _pack_reading(each: Reading) -> str:
    return f"{each.standing.name} {each.number}"


def _pack_observed(key: str, seen: Observation) -> str:
    return f"{seen.quality_of(seen.value(key)).name} {seen.value(key)}"


def _unpack_reading(at: float, line: str) -> Reading:
    name, number = line.split()
    standing = _STANDINGS[name]
    if isinstance(standing, Fault):
        return Reading(Quality.GOOD, at, NoReading(standing))
    return Reading(standing, at, _number(number))


def _number(text: str) -> Decimal | None:
    return None if text == "None" else Decimal(text)
