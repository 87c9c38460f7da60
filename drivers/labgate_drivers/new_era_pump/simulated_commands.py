"""What each command does to the simulated pump."""

import re
from collections.abc import Callable, Container
from fractions import Fraction

from labgate_drivers.new_era_pump.simulated_drive import OPPOSITE, PHASES, RATE_UNITS, VOLUME_UNITS, Drive

_PHASE_NUMBERS = range(1, PHASES + 1)
_PLAIN_FUNCTIONS = ("RAT", "INC", "DEC", "FIL", "STP", "LPS", "LPE", "BEP", "CLD", "EVR", "PRI")
_TRIGGER_MODES = ("FT", "FH", "F2", "LE", "ST", "T2", "SP", "P2", "RL", "RH", "SL", "SH", "OF")
_ARGUMENTS: dict[str, Container[object]] = {
    **dict.fromkeys(("JMP", "IF", "EVN", "EVS"), _PHASE_NUMBERS),
    "PAS": {*map(Fraction, range(100)), *(Fraction(tenths, 10) for tenths in range(100))},
    "LOP": range(1, 100),
    "PRL": range(100),
    "TRG": range(15),
    "OUT": range(2),
}


class Rejected(Exception):
    """Holds the error as the pump spells it."""


def number(text: str, allowed: Container[object] | None = None) -> Fraction:
    if not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", text):
        raise Rejected("?")
    whole, _, decimals = text.partition(".")
    if len(whole + decimals) > 4 or len(decimals) > 3 or (allowed is not None and Fraction(text) not in allowed):
        raise Rejected("?OOR")
    return Fraction(text)


def _shown(value: Fraction) -> str:
    """Four digits and a point. What a real pump shows past 9999 is not known; this one starts again at 0."""
    texts = (f"{float(value % 10000):#.{decimals}f}" for decimals in (3, 2, 1, 0))
    return next((text for text in texts if len(text) == 5), "9999.")


class Commands:
    """Each takes the text after the command's name, and gives the reply's data if there is any."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._switches = {"AL": 0, "BP": 0, "PF": 0}
        self._trigger_mode = "FT"
        self._by_name: dict[str, Callable[[str], str | None]] = {
            "DIA": self._bore,
            "PHN": self._select,
            "FUN": self._function,
            "RAT": self._rate,
            "VOL": self._volume,
            "DIR": self._direction,
            "RUN": self._run,
            "STP": self._stop,
            "PUR": self._purge,
            "DIS": self._totals,
            "CLD": self._clear,
            "TRG": self._trigger,
        }

    def obey(self, command: str) -> str:
        if command[:3] in self._by_name:
            return self._by_name[command[:3]](command[3:]) or ""
        name, value = command[:2], command[2:]
        if name not in self._switches:
            raise Rejected("?")
        if not value:
            return str(self._switches[name])
        self._switches[name] = int(number(value, range(2)))
        return ""

    def _edit(self) -> Drive:
        if self._drive.active:
            raise Rejected("?NA")
        return self._drive

    def _trigger(self, value: str) -> str | None:
        if not value:
            return self._trigger_mode
        if value not in _TRIGGER_MODES:
            raise Rejected("?")
        self._trigger_mode = value
        return None

    def _bore(self, value: str) -> str | None:
        if not value:
            return _shown(self._drive.bore)
        drive, bore = self._edit(), number(value)
        if not Fraction("0.1") <= bore <= 50:
            raise Rejected("?OOR")
        drive.bore, drive.volume_unit = bore, "UL" if bore <= 14 else "ML"
        drive.clear_totals()
        return None

    def _select(self, value: str) -> str | None:
        if not value:
            return f"{self._drive.number:02}"
        self._edit().number = int(number(value, _PHASE_NUMBERS))
        return None

    def _function(self, value: str) -> str | None:
        phase = self._drive.phase
        if not value:
            return phase.function + ("" if phase.argument is None else f"{float(phase.argument):02g}")
        self._edit()
        name = value.rstrip("0123456789.")
        if value in _PLAIN_FUNCTIONS:
            phase.function, phase.argument = value, None
        elif name in _ARGUMENTS:
            phase.function, phase.argument = name, number(value.removeprefix(name), _ARGUMENTS[name])
        else:
            raise Rejected("?")
        return None

    def _rate(self, value: str) -> str | None:
        drive = self._drive
        target = drive if drive.moving else drive.phase
        relative = not drive.moving and drive.phase.function in ("INC", "DEC")
        if not value:
            return _shown(target.rate) + ("" if relative else target.rate_unit)
        digits, unit = (value[:-2], value[-2:]) if value[-2:] in RATE_UNITS else (value, target.rate_unit)
        rate = number(digits)
        if not drive.moving or unit != target.rate_unit:
            self._edit()
        if not (relative or drive.allows(rate, unit) or (not rate and not drive.moving)):
            raise Rejected("?OOR")
        target.rate, target.rate_unit = rate, unit
        return None

    def _volume(self, value: str) -> str | None:
        if not value:
            return _shown(self._drive.phase.volume) + self._drive.volume_unit
        if value in VOLUME_UNITS:
            self._edit().volume_unit = value
        else:
            self._edit().phase.volume = number(value)
        return None

    def _direction(self, value: str) -> str | None:
        drive = self._drive
        so_far = (drive.phases[each].direction for each in range(drive.number, 0, -1))
        current = next((each for each in so_far if each != "STK"), drive.direction)
        if not value:
            return current
        if value not in ("INF", "WDR", "REV", "STK"):
            raise Rejected("?")
        self._edit().phase.direction = OPPOSITE[current] if value == "REV" else value
        return None

    def _run(self, value: str) -> None:
        if self._drive.paused:
            self._drive.paused = False
        elif self._drive.status == "U":
            self._drive.trigger()
        else:
            self._edit().start(int(number(value or "1", _PHASE_NUMBERS)))

    def _stop(self, value: str) -> None:
        if self._drive.status in "SPX":
            self._drive.end()
        else:
            self._drive.paused = True

    def _purge(self, value: str) -> None:
        self._edit().purge()

    def _totals(self, value: str) -> str:
        unit = self._drive.volume_unit
        infused, withdrawn = (_shown(self._drive.totals[each] / VOLUME_UNITS[unit]) for each in ("INF", "WDR"))
        return f"I{infused}W{withdrawn}{unit}"

    def _clear(self, value: str) -> None:
        if value not in self._drive.totals:
            raise Rejected("?")
        self._edit().totals[value] = Fraction(0)
