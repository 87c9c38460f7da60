"""Reads one step of a sequence, and checks it against what the instrument has."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import TypeVar

from labgate.runtime.capabilities.actions.action import ActionControl, Arguments, argument_value
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.movers import MOVES, CoverControl, SelectorControl
from labgate.runtime.capabilities.control.parameters import REFERENCE, Parameters
from labgate.runtime.core.variable import ProcessVariable, Usage
from labgate.sdk import CoverState, typed_seconds, typed_value
from labgate.yamlfile.documents import suggest

T = TypeVar("T")
Part = Control | SelectorControl | CoverControl | ActionControl
"""What a step can command."""

MAX_SECONDS = 366 * 86_400
DEFAULT_WAIT = 3600.0

# A number and the words of its unit. A second number is not among them, since a function's name may hold one.
_VALUE = rf"[-+]?(?:\.?[0-9]|{REFERENCE})\S*(?: (?:1/min|[^-+.0-9 ${{]\S*))*?"
_TIMEOUT = r"(?: timeout (?P<time>.+))?"
_WITHIN = (
    rf"(?:until )?(?P<name>.+?) (?:is )?within (?:(?:±|\+/?-) ?)?(?P<tolerance>{_VALUE})"
    rf"(?: of (?P<value>{_VALUE}))?{_TIMEOUT}"
)
_BEYOND_OR_IN_STATE = (
    r"(?:until )?(?P<name>.+?) (?:(?:is )?(?P<side>above|below) (?P<limit>.+?)"
    rf"|is (?!within )(?P<state>.+?)){_TIMEOUT}"
)
_FLAGS = re.IGNORECASE | re.ASCII
_USAGES = {
    "set": "set FUNCTION to VALUE",
    "switch": "switch FUNCTION on|off",
    "ramp": "ramp FUNCTION to VALUE in TIME",
    "hold": "hold TIME, such as 90 s, 1 h 30 min or 0:30:00",
    "wait": "wait until FUNCTION within TOLERANCE [of VALUE] | above VALUE | below VALUE | is STATE [timeout TIME]",
    "select": "select SELECTOR STATE",
    "run": "run ACTION [with NAME VALUE, NAME VALUE]",
    **{move: f"{move} COVER" for move in MOVES},
    "reset": "reset CONTROLLER total, or reset COVER",
}
VERBS = tuple(_USAGES)
ENDING_VERBS = tuple(each for each in VERBS if each not in ("ramp", "hold", "wait", "reset"))
_COVER_WORDS = {"open": [CoverState.OPENED], "closed": [CoverState.CLOSED, CoverState.LOCKED]}


@dataclass(frozen=True)
class Instruction:
    verb: str
    text: str
    name: str = ""
    value: Decimal | None = None
    on: bool = False
    tolerance: Decimal = Decimal(0)
    seconds: float = 0
    relation: str = "within"
    """Of a wait: within, above, below or is."""
    states: Collection[int] = ()
    """Those that end a wait, or the one to select."""
    goal: str = ""
    """What a wait is for, in words."""
    arguments: Arguments = field(default_factory=dict)

    @property
    def drives(self) -> bool:
        return self.verb in ("set", "ramp") or self.on

    @property
    def switches_off(self) -> bool:
        return self.verb == "switch" and not self.on

    @property
    def takes_time(self) -> bool:
        """Whether an ending must wait for it, as for a move or an action."""
        return self.verb not in ("set", "switch")


def switch_off(name: str) -> Instruction:
    return Instruction("switch", f"switch {name} off", name)


class StepReader:
    """Raises ValueError or Failure."""

    def __init__(
        self, variables: Mapping[str, ProcessVariable], parts: Mapping[str, Part], parameters: Parameters
    ) -> None:
        self._variables, self._parts, self._parameters = variables, parts, parameters
        self.controls, self._selectors = self._all(Control), self._all(SelectorControl)
        self._with_setpoint = [name for name, each in self.controls.items() if each.has_setpoint]
        self._usage = ""

    def read(self, text: str, *, is_ending: bool = False) -> Instruction:
        verb, _, rest = text.partition(" ")
        verb, verbs = verb.lower(), ENDING_VERBS if is_ending else VERBS
        if verb not in verbs:
            raise ValueError(f"{verb[:40]!r} is no step that can stand here; {suggest(verb, verbs)}")
        self._usage, step = _USAGES[verb], Instruction(verb, self._parameters.shown(text))
        if verb == "select" or (verb == "set" and _leading(rest, self._parts) in self._selectors):
            return self._select(replace(step, verb="select"), rest)
        if verb == "set":
            return self._set(step, rest, is_ending)
        readers = {"switch": self._switch, "ramp": self._ramp, "hold": self._hold, "wait": self._wait, "run": self._run}
        return readers.get(verb, self._move)(step, rest)

    def _set(self, step: Instruction, rest: str, is_ending: bool) -> Instruction:
        first = self.controls.get(_leading(rest, self._parts))
        is_time = first is not None and first.is_timer
        timed = rf"(?P<name>.{{{len(first.name) if first else 0}}}) (?:to )?(?P<value>.+)"
        given = self._match(timed if is_time else rf"(?P<name>.+?) (?:to )?(?P<value>{_VALUE})", rest)
        name = _function(given["name"], "set", [*self._with_setpoint, *self._selectors])
        if name in self._selectors:
            raise ValueError(f"expected: {self._usage}")
        control, value = self.controls[name], self._value(given["value"], name)
        if is_ending and value is not None and control.is_stopped_by(value):
            return switch_off(name)  # So it is owed, as every switch-off is.
        return self._with_target(step, name, value)

    def _ramp(self, step: Instruction, rest: str) -> Instruction:
        given = self._match(rf"(?P<name>.+?) to (?P<value>{_VALUE}) (?:in|over) (?P<time>.+)", rest)
        name = _function(given["name"], "ramp", self._with_setpoint)
        step = replace(step, seconds=self._seconds(given["time"]))
        return self._with_target(step, name, self._value(given["value"], name))

    def _switch(self, step: Instruction, rest: str) -> Instruction:
        given = self._match(r"(?P<name>.+?) (?P<state>on|off)", rest)
        name = _function(given["name"], "switch", [key for key, each in self.controls.items() if each.has_switch])
        return replace(step, name=name, on=given["state"].lower() == "on")

    def _hold(self, step: Instruction, rest: str) -> Instruction:
        return replace(step, seconds=self._seconds(self._match(r"(?:for )?(?P<time>.+)", rest)["time"]))

    def _wait(self, step: Instruction, rest: str) -> Instruction:
        is_within = re.fullmatch(_WITHIN, rest, _FLAGS)  # First, since a name may hold "is" or "above".
        given = defaultdict(str, self._match(_WITHIN if is_within else _BEYOND_OR_IN_STATE, rest))
        step = replace(step, seconds=self._seconds(given["time"]) if given["time"] else DEFAULT_WAIT)
        with_states = [key for key, each in self._variables.items() if each.states and each.usage is Usage.MEASUREMENT]
        if given["side"] and given["name"].lower() in map(str.lower, with_states):  # A state may be "Above limit".
            given["state"] = f"{given['side']} {given['limit']}"
        if given["state"]:
            name = _function(given["name"], "wait until … is", list(dict.fromkeys([*with_states, *self.controls])))
            name, states = self._parameters.read(given["state"], partial(self._states, name)) or (name, [])
            goal = self._parameters.shown(given["state"])
            return replace(step, name=name, relation="is", states=states, goal=goal)
        numbers = [key for key, each in self._variables.items() if each.usage is Usage.MEASUREMENT and not each.states]
        name = _function(given["name"], "wait", numbers)
        if not self._variables[name].is_reported:
            raise ValueError(f"the instrument reports no measured value for {name}, so use 'hold' in place of a wait")
        if side := given["side"].lower():
            limit = self._value(given["limit"], name)
            return replace(step, name=name, relation=side, value=limit, goal=f"{side} {limit}")
        tolerance = self._value(given["tolerance"], name, difference=True) or Decimal(0)
        if tolerance < 0:
            raise ValueError("a tolerance cannot be negative")
        if not given["value"] and name not in self.controls:
            raise ValueError(f"{name} has no setpoint, so say what to wait for: within {tolerance} of VALUE")
        value = self._value(given["value"], name) if given["value"] else None
        return replace(step, name=name, value=value, tolerance=tolerance, goal=f"within {tolerance}")

    def _select(self, step: Instruction, rest: str) -> Instruction:
        name = _leading(rest, self._selectors) or _function(rest.split(" ")[0], "select", self._selectors)
        given = self._match(r" (?P<whole>(?:to )?(?P<state>.+))", rest[len(name) :])
        states = self._selectors[name].states
        is_whole = given["whole"].lower() in map(str.lower, states) and not _leading(given["state"], states)
        index = self._parameters.read(given["whole" if is_whole else "state"], partial(_state_index, name, states))
        return replace(step, name=name, states=() if index is None else (index,))

    def _move(self, step: Instruction, rest: str) -> Instruction:
        """Of a cover. `reset` also takes a total."""
        able = {name: name for name, each in self._all(CoverControl).items() if step.verb in each.moves}
        for name in (key for key, each in self.controls.items() if each.can_reset_total and step.verb == "reset"):
            able |= dict.fromkeys((f"{name} total", f"total of {name}", name), name)
        return replace(step, name=able[_function(rest, step.verb, able)])

    def _run(self, step: Instruction, rest: str) -> Instruction:
        actions = self._all(ActionControl)
        name = _leading(rest, actions) or _function(re.split("(?i) with ", rest)[0], "run", actions)
        wanted, slots = actions[name].kind.arguments, {}
        listed = self._match(r"(?: (?:with )?(?P<all>.+))?", rest[len(name) :])["all"]
        keys = "|".join(map(re.escape, wanted))
        for each in re.split(rf"(?i),(?![0-9]) ?(?:and )?| and (?={keys})", listed) if listed else ():
            pair = re.sub(" ?[=:] ?", " ", each, count=1) if not _leading(each, wanted) else each
            if not (key := _leading(pair, wanted)):
                hint = suggest(pair.split(" ")[0], list(wanted)) if wanted else "it takes none"
                raise ValueError(f"{pair[:40]!r} names no argument of {name}; {hint}")
            if key in slots:
                raise ValueError(f"{key} is given twice")
            slots[key] = self._match(r" (?:[=:] ?)?(?P<value>.+)", pair[len(key) :])["value"]
        if missing := [key for key, each in wanted.items() if key not in slots and each.default is None]:
            raise ValueError(f"{name} needs {missing[0]}: run {name} with {missing[0]} VALUE")
        values = {
            key: self._parameters.read(slots[key], partial(argument_value, key, each)) if key in slots else each.default
            for key, each in wanted.items()
        }
        return replace(step, name=name, arguments={key: each for key, each in values.items() if each is not None})

    def _states(self, name: str, word: str) -> tuple[str, list[int]]:
        """The variable to watch, and those of its states that the word means."""
        own = self._variables[name].states
        if name in self.controls and (not own or word.lower() in {"off", "on"} - {*map(str.lower, own)}):
            return f"{name} switch", [_state_index(name, ("off", "on"), word)]
        if isinstance(self._parts.get(name), CoverControl) and word.lower() in _COVER_WORDS:
            return name, [*_COVER_WORDS[word.lower()]]
        return name, [_state_index(name, own, word)]

    def _with_target(self, step: Instruction, name: str, value: Decimal | None) -> Instruction:
        if value is not None:
            self.controls[name].checked(value)
        return replace(step, name=name, value=value)

    def _value(self, slot: str, name: str, difference: bool = False) -> Decimal | None:
        control = self.controls.get(name)
        if control and control.is_timer:
            return self._typed(slot, _timer_seconds)
        unit = control.monitor.unit if control else self._variables[name].unit
        return self._typed(slot, lambda text: typed_value(text, unit, difference=difference))

    def _seconds(self, slot: str) -> float:
        seconds = float(self._typed(slot, typed_seconds) or 0)
        if not 0 <= seconds <= MAX_SECONDS:
            raise ValueError("a time cannot be negative, nor longer than a year")
        return seconds

    def _typed(self, slot: str, parse: Callable[[str], Decimal]) -> Decimal | None:
        try:
            return self._parameters.read(slot, parse)
        except ValueError as error:
            raise ValueError(f"{error} (expected: {self._usage})") from None

    def _match(self, pattern: str, text: str) -> dict[str, str]:
        match = re.fullmatch(pattern, text, _FLAGS)
        if match is None:
            raise ValueError(f"expected: {self._usage}")
        return match.groupdict("")

    def _all(self, kind: type[T]) -> dict[str, T]:
        return {name: each for name, each in self._parts.items() if isinstance(each, kind)}


def _leading(text: str, names: Collection[str]) -> str:
    """The longest of the names that the text begins with, or an empty one."""
    found = (name for name in names if f"{text} "[: len(name) + 1].lower() == f"{name} ".lower())
    return max(found, key=len, default="")


def _function(given: str, verb: str, able: Collection[str]) -> str:
    name = next((each for each in able if each.lower() == given.lower()), None)
    if name is None:
        hint = suggest(given, list(able)) if able else "this instrument has none"
        raise ValueError(f"{given[:40]!r} is no function that takes '{verb}'; {hint}")
    return name


def _state_index(name: str, states: tuple[str, ...], word: str) -> int:
    if word in states:
        return states.index(word)
    if word.lower() in (lowered := [each.lower() for each in states]):
        return lowered.index(word.lower())
    raise ValueError(f"{name} has no state {word[:40]!r}; {suggest(word, states)}")


def _timer_seconds(text: str) -> Decimal:
    """A bare number is in the function's unit, as it is for any other."""
    return Decimal(text) if re.fullmatch(r"[0-9]+(?:\.[0-9]*)?", text) else typed_seconds(text)
