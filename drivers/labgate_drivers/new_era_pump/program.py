"""A pump program, and what it will dispense. No I/O."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from labgate_drivers.new_era_pump.protocol import MILLILITRES

PUMPING = ("RAT", "INC", "DEC", "FIL")
MILLILITRES_PER_SECOND = {
    "MM": Decimal(1) / 60,
    "MH": Decimal(1) / 3600,
    "UM": Decimal(1) / 60_000,
    "UH": Decimal(1) / 3_600_000,
}
_UNFORESEEABLE = ("IF", "EVN", "EVS", "PRI", "PRL", "FIL")
_MAX_STEPS = 100_000


@dataclass
class Phase:
    line: int
    function: str = ""
    argument: Decimal | None = None
    rate: Decimal | None = None
    rate_unit: str = ""
    volume: Decimal | None = None
    volume_unit: str = ""
    """Only while the file is read, for a volume that has its own."""
    direction: str = ""


@dataclass
class Program:
    phases: list[Phase]
    diameter: Decimal | None = None
    volume_unit: str | None = None
    """None if it follows from the bore that the pump is set to."""
    settings: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Forecast:
    """What the pump's totals will be at the end, in mL, and how long that takes if it can be known."""

    infused: Decimal
    withdrawn: Decimal
    seconds: float | None
    ends: bool = True
    phase_seconds: dict[int, float] = field(default_factory=dict)
    """By number, for the phases that take the same time whenever they run."""


ENDLESS = Forecast(Decimal(0), Decimal(0), None, ends=False)


def forecast(phases: list[Phase], volume_unit: str) -> Forecast | None:
    """Steps through the program as the pump will. None if its course depends on inputs, or is too long to follow."""
    if any(phase.function in _UNFORESEEABLE for phase in phases):
        return None
    moved = {"INF": Decimal(0), "WDR": Decimal(0)}
    seconds, timed, rate, rate_unit, direction = Decimal(0), True, Decimal(0), "MM", ""
    loops: list[list[int]] = []
    jumps: set[tuple[int, str]] = set()
    durations: defaultdict[int, set[Decimal]] = defaultdict(set)
    index = 0
    for _ in range(_MAX_STEPS):
        phase, index = phases[index], index + 1
        match phase.function:
            case "STP":
                steady = {number: float(*each) for number, each in durations.items() if len(each) == 1 and all(each)}
                return Forecast(moved["INF"], moved["WDR"], float(seconds) if timed else None, phase_seconds=steady)
            case "RAT" | "INC" | "DEC":
                assert phase.rate is not None and phase.volume is not None
                rate = {"RAT": phase.rate, "INC": rate + phase.rate, "DEC": rate - phase.rate}[phase.function]
                rate_unit = phase.rate_unit or rate_unit
                direction = direction if phase.direction == "STK" else phase.direction
                if rate <= 0 or direction not in moved:
                    return None
                if not phase.volume:
                    return ENDLESS
                volume = phase.volume * MILLILITRES[volume_unit]
                moved[direction] += volume
                duration = volume / (rate * MILLILITRES_PER_SECOND[rate_unit])
                seconds += duration
                durations[index].add(duration)
            case "PAS":  # A pause of 0 waits for a trigger.
                seconds, timed = seconds + (phase.argument or 0), timed and bool(phase.argument)
                durations[index].add(phase.argument or Decimal(0))
            case "CLD":
                moved = dict.fromkeys(moved, Decimal(0))
            case "LPS":
                loops.append([index, 0])
            case "LOP":
                loops = loops or [[0, 0]]  # With no start of its own, a loop begins at phase 1.
                loops[-1][1] += 1
                if loops[-1][1] < int(phase.argument or 0):
                    index = loops[-1][0]
                else:
                    loops.pop()
            case "LPE":
                return ENDLESS
            case "JMP":
                if (index, repr(loops[-3:])) in jumps:
                    return ENDLESS
                jumps.add((index, repr(loops[-3:])))
                index = int(phase.argument or 0) - 1
    return None
