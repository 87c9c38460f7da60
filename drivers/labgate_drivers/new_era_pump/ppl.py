"""Reads a `.ppl` file. Only a fixed list of commands is allowed, and none of its text is sent as it stands."""

import re
from collections.abc import Collection
from decimal import Decimal

from labgate.sdk import BadProgram, statements
from labgate_drivers.new_era_pump.phases import complete, settle_volume_unit
from labgate_drivers.new_era_pump.program import PUMPING, Phase, Program
from labgate_drivers.new_era_pump.protocol import MAX_PHASES, NUMBER, default_unit, written

MAX_COMMANDS = 2000

_VOLUME_UNITS = {"ML": "ML", "UL": "UL", "MCL": "UL"}
_RATE_UNITS = ("MM", "MH", "UM", "UH")
_SETTINGS = re.compile(r"(AL|BP)([01])|(PF)(0)|(TRG)(FT|FH|F2|LE|ST|T2|SP|P2|SL|SH|OF)")
_FORBIDDEN = {
    "RUN": "RUN is not allowed: StartProgram starts the pump",
    "PUR": "PUR is not allowed: it pumps at full speed",
    "SAF": "SAF is not allowed: the mapping's options choose the mode",
    "CALL": "call is not allowed: a template is one whole file",
    "SET": "set is not allowed: the mapping's address chooses the pump",
    "PF1": "PF 1 is not allowed: the pump would dose again by itself after a power cut",
    "TRGRL": "TRG RL is not allowed: a low level at the trigger input would start the pump while it loads",
    "TRGRH": "TRG RH is not allowed: a high level at the trigger input would start the pump while it loads",
}
_JUMPS = ("JMP", "IF", "EVN", "EVS")
_PLAIN_FUNCTIONS = (*PUMPING, "STP", "LPS", "LPE", "BEP", "CLD", "EVR", "PRI")
_ARGUMENTS = {
    "LOP": r"0*[1-9][0-9]?",
    "PAS": r"0*[0-9]{1,2}|[0-9]?\.[0-9]",
    "OUT": "[01]",
    "TRG": "[0-9]{1,2}",
    "PRL": "[0-9]{1,2}",
}


def read_ppl(blob: bytes) -> Program:
    """Raises BadProgram. The program that it returns ends in a stop phase, and leaves no value to chance."""
    reader = _Reader()
    for count, (line, text) in enumerate(statements(blob, comment=";")):
        if count >= MAX_COMMANDS:
            raise BadProgram(f"more than {MAX_COMMANDS} commands", line)
        reader.take(text, line)
    return reader.finish()


def _number(text: str, line: int) -> Decimal:
    if not re.fullmatch(NUMBER, text) or written(Decimal(text)) is None:
        raise BadProgram(f"{text[:20]!r} is not a number of four digits, with a point and three decimals at most", line)
    return Decimal(text)


def _with_unit(text: str, units: Collection[str], line: int) -> tuple[Decimal, str]:
    """The unit is empty if the number stands alone."""
    match = re.fullmatch(r"([-+.,0-9]+)([A-Z/]+)", text)
    number, unit = match.groups() if match else (text, "")
    if unit and unit not in units:
        raise BadProgram(f"{text[:20]!r} is not a number in {' or '.join(units)}: its unit is {unit[:20]}", line)
    return _number(number, line), unit


class _Reader:
    def __init__(self) -> None:
        self._program = Program([])
        self._phases: dict[int, Phase] = {}
        self._current = 0
        self._is_implied = False
        self._labels: dict[str, int] = {}
        self._targets: dict[int, tuple[str, int]] = {}

    def take(self, text: str, line: int) -> None:
        if len(text) > 200:
            raise BadProgram(f"{text[:40]!a} is not a pump command", line)
        command = re.sub("[µμ]", "u", "".join(text.split())).upper()
        if "*" in command:
            raise BadProgram("* is not allowed: it reaches every pump on the line", line)
        if command[:1].isdigit():
            raise BadProgram("an address is not allowed: the mapping's address chooses the pump", line)
        if problem := next((why for start, why in _FORBIDDEN.items() if command.startswith(start)), None):
            raise BadProgram(problem, line)

        name, value = command[:3], command[3:]
        if command.startswith("PHASE"):
            if self._is_implied:  # Counting them as a phase of their own could add a dose.
                raise BadProgram("this belongs to no phase: put it after a phase line", self._phases[1].line)
            self._open(self._current + 1, line)
            if command[5:] and self._labels.setdefault(command[5:], self._current) != self._current:
                raise BadProgram(f"the label {command[5:]!r} is used twice", line)
        elif name == "PHN" and value.isdecimal():
            self._open(int(value), line)
        elif name == "FUN":
            self._function(value, line)
        elif name == "DIA":
            self._diameter(_with_unit(value, ("MM",), line)[0], line)
        elif name == "VOL" and value in _VOLUME_UNITS:
            if self._program.volume_unit not in (None, _VOLUME_UNITS[value]):
                raise BadProgram("the pump has one volume unit for all phases", line)
            self._program.volume_unit = _VOLUME_UNITS[value]
        elif name == "VOL":
            volume, unit = _with_unit(value, _VOLUME_UNITS, line)
            self._phase(line).volume, self._phase(line).volume_unit = volume, _VOLUME_UNITS.get(unit, "")
        elif name == "RAT":
            self._phase(line).rate, self._phase(line).rate_unit = _with_unit(value, _RATE_UNITS, line)
        elif name == "DIR" and value in ("INF", "WDR", "REV", "STK"):
            self._direction(value, line)
        elif setting := _SETTINGS.fullmatch(command):
            name, value = filter(None, setting.groups())
            self._program.settings[name] = value
        elif command not in ("CLDINF", "CLDWDR"):  # Every run starts with both totals cleared.
            raise BadProgram(f"{text[:40]!r} is not a command that a program may hold", line)

    def finish(self) -> Program:
        program, given = self._program, self._phases
        for number, (target, line) in self._targets.items():
            found = self._labels.get(target) or (int(target) if target.isdecimal() else 0)
            if found not in given:
                raise BadProgram(f"there is no phase {target!r} to go to", line)
            given[number].argument = Decimal(found)
        program.phases = complete(given)
        if program.diameter and not program.volume_unit:
            program.volume_unit = default_unit(program.diameter)
        settle_volume_unit(program)
        return program

    def _open(self, number: int, line: int) -> None:
        if not 1 <= number <= MAX_PHASES:
            raise BadProgram(f"a program has phases 1 to {MAX_PHASES}", line)
        self._current, self._is_implied = number, False
        self._phases.setdefault(number, Phase(line))

    def _phase(self, line: int) -> Phase:
        if not self._current:
            self._open(1, line)
            self._is_implied = True
        return self._phases[self._current]

    def _function(self, text: str, line: int) -> None:
        phase = self._phase(line)
        name = "IF" if text.startswith("IF") else text[:3]
        phase.function, phase.argument, argument = name, None, text.removeprefix(name)
        self._targets.pop(self._current, None)
        if name in _JUMPS and argument:
            self._targets[self._current] = argument, line
        elif name in _ARGUMENTS and re.fullmatch(_ARGUMENTS[name], argument):
            phase.argument = Decimal(argument)
        elif name in (*_JUMPS, *_ARGUMENTS):
            raise BadProgram(f"{argument!r} is not a value that FUN {name} takes", line)
        elif name not in _PLAIN_FUNCTIONS or argument:
            raise BadProgram(f"{text!r} is not a phase function", line)

    def _diameter(self, millimetres: Decimal, line: int) -> None:
        if not Decimal("0.1") <= millimetres <= 80:
            raise BadProgram("the bore must be from 0.1 to 80 mm", line)
        if self._program.diameter not in (None, millimetres):
            raise BadProgram("the pump has one bore for all phases", line)
        self._program.diameter = millimetres

    def _direction(self, direction: str, line: int) -> None:
        phase = self._phase(line)
        earlier = [each.direction for number, each in sorted(self._phases.items()) if number < self._current]
        if direction == "REV":  # It reverses what the phase holds, which must not be left to an earlier program.
            direction = {"INF": "WDR", "WDR": "INF"}.get(phase.direction, "")
            if not direction:
                raise BadProgram("DIR REV reverses what this phase held before: write DIR INF or DIR WDR", line)
        if direction == "STK" and not any(earlier):
            raise BadProgram("DIR STK needs an earlier phase with a direction", line)
        phase.direction = direction
