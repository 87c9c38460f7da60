"""The simulated pump's motor, and the phase program that works it. Volumes are in µL, and times in seconds."""

from dataclasses import dataclass
from fractions import Fraction

PHASES = 41
RATE_UNITS = {"UM": Fraction(1, 60), "MM": Fraction(1000, 60), "UH": Fraction(1, 3600), "MH": Fraction(1000, 3600)}
VOLUME_UNITS = {"UL": 1, "ML": 1000}
OPPOSITE = {"INF": "WDR", "WDR": "INF"}

_LOOP_DEPTH = 3
_SLOWEST, _FASTEST = 0.0000116, 0.85  # The pusher's speed, in mm/s.
_INSTANT_PHASES_AT_ONCE = 1000


@dataclass
class StoredPhase:
    """`rate` and `volume` are the numbers as they were entered, so a change of unit changes their meaning."""

    function: str = "STP"
    argument: Fraction | None = None
    rate: Fraction = Fraction(0)
    rate_unit: str = "MH"
    volume: Fraction = Fraction(0)
    direction: str = "INF"


@dataclass
class _Loop:
    start: int
    passes: int = 0


class Drive:
    def __init__(self) -> None:
        self.phases = {number: StoredPhase() for number in range(1, PHASES + 1)}
        self.phases[1] = StoredPhase("RAT", rate=Fraction(1))
        self.bore, self.volume_unit = Fraction("26.59"), "ML"
        self.totals = {"INF": Fraction(0), "WDR": Fraction(0)}
        self.number = 1
        """The selected phase, which during a run is the one that is executing."""
        self.active = self.paused = False
        self.alarm = ""
        self.direction = "INF"
        self.rate, self.rate_unit = Fraction(0), "MH"
        self.elapsed = Fraction(0)
        """How long the latest run has been executing."""
        self._doing = "T"
        self._left: Fraction | None = None  # Of the phase's volume or pause. None has no end.
        self._next = 1
        self._loops: list[_Loop] = []

    @property
    def phase(self) -> StoredPhase:
        return self.phases[self.number]

    @property
    def status(self) -> str:
        return "P" if self.paused else self._doing if self.active else "S"

    @property
    def moving(self) -> bool:
        return self.status in "IWX"

    def allows(self, rate: Fraction, unit: str) -> bool:
        area = 3.14159 * self.bore**2 / 4
        return _SLOWEST <= rate * RATE_UNITS[unit] / area <= _FASTEST

    def clear_totals(self) -> None:
        self.totals = dict.fromkeys(self.totals, Fraction(0))

    def start(self, number: int = 1) -> None:
        self.active, self.paused, self._loops = True, False, []
        self.rate = self.elapsed = Fraction(0)
        self._enter(number)
        self.advance(Fraction(0))

    def purge(self) -> None:
        self.active, self._doing, self._left, self.direction = True, "X", None, self.phase.direction
        self.rate, self.rate_unit = Fraction(_FASTEST * 60 * 3.14159 / 4) * self.bore**2, "UM"

    def trigger(self) -> None:
        self._left = Fraction(0)
        self.advance(Fraction(0))

    def end(self, alarm: str = "") -> None:
        self.active, self.paused, self.number, self.alarm = False, False, 1, alarm or self.alarm

    def advance(self, seconds: Fraction) -> None:
        instant = 0
        while self.active and not self.paused and instant < _INSTANT_PHASES_AT_ONCE:
            speed = self.rate * RATE_UNITS[self.rate_unit] if self.moving else Fraction(1)
            spent = seconds if self._left is None else min(seconds, self._left / speed)
            seconds, self.elapsed, instant = seconds - spent, self.elapsed + spent, 0 if spent else instant + 1
            if self.moving:
                self.totals[self.direction] += spent * speed
            if self._left is not None:
                self._left -= spent * speed
            if self._left != 0:
                return
            self._enter(self._next)

    def _enter(self, number: int) -> None:
        if number > PHASES:
            self.end()
            return
        self.number, self._next, self._doing, self._left = number, number + 1, "T", Fraction(0)
        argument = self.phase.argument or Fraction(0)
        match self.phase.function:
            case "RAT" | "INC" | "DEC" | "FIL":
                self._pump(self.phase)
            case "STP":
                self.end()
            case "PAS" if argument:
                self._left = argument
            case "PAS" | "PRI":
                self._doing, self._left = "U", None
            case "JMP":
                self._next = int(argument)
            case "CLD":
                self.clear_totals()
            case "LPS" if len(self._loops) == _LOOP_DEPTH:
                self.end("E")
            case "LPS":
                self._loops.append(_Loop(number + 1))
            case "LOP" | "LPE":
                self._repeat(int(argument))

    def _repeat(self, passes: int) -> None:
        """0 passes never end. With no loop start, the loop goes back to the first phase."""
        loop = self._loops.pop() if self._loops else _Loop(1)
        loop.passes += 1
        if loop.passes != passes:
            self._loops.append(loop)
            self._next = loop.start

    def _pump(self, phase: StoredPhase) -> None:
        if phase.function != "RAT" and not self.rate:
            self.end("E")
            return
        if phase.function in ("INC", "DEC"):
            self.rate += phase.rate if phase.function == "INC" else -phase.rate
        elif phase.rate or phase.function == "RAT":
            self.rate, self.rate_unit = phase.rate, phase.rate_unit
        if phase.function == "FIL":
            self._left, self.direction = self.totals[self.direction], OPPOSITE[self.direction]
        else:
            self._left = phase.volume * VOLUME_UNITS[self.volume_unit] or None
            self.direction = self.direction if phase.direction == "STK" else phase.direction
        self._doing = self.direction[0]
        if not self.allows(self.rate, self.rate_unit):
            self.end("O")
