"""The text format of a sequence. `docs/sequences.md` describes it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.variable import ProcessVariable, Usage
from labgate.sdk import BadProgram, typed_seconds, typed_value
from labgate.sdk.text import indented_statements
from labgate.yamlfile.documents import suggest

MAX_STEPS = 10_000
MAX_SECONDS = 366 * 86_400
DEFAULT_WAIT = 3600.0

# A number and the words of its unit. A second number is not among them, since a function's name may hold one.
_VALUE = r"[-+]?\.?[0-9]\S*(?: (?:1/min|[^-+.0-9 ]\S*))*?"
_FORMS = {
    "set": ("set FUNCTION to VALUE", rf"(?P<name>.+?) (?:to )?(?P<value>{_VALUE})"),
    "switch": ("switch FUNCTION on|off", r"(?P<name>.+?) (?P<state>on|off)"),
    "ramp": ("ramp FUNCTION to VALUE in TIME", rf"(?P<name>.+?) to (?P<value>{_VALUE}) (?:in|over) (?P<time>.+)"),
    "hold": ("hold TIME, such as 90 s, 1 h 30 min or 0:30:00", r"(?:for )?(?P<time>.+)"),
    "wait": (
        "wait until FUNCTION within TOLERANCE [of VALUE] [timeout TIME]",
        rf"(?:until )?(?P<name>.+?) (?:is )?within (?:(?:±|\+/?-) ?)?(?P<tolerance>{_VALUE})"
        rf"(?: of (?P<value>{_VALUE}))?(?: timeout (?P<time>.+))?",
    ),
}


@dataclass(frozen=True)
class Instruction:
    verb: str
    text: str
    name: str = ""
    value: Decimal | None = None
    on: bool = False
    tolerance: Decimal = Decimal(0)
    seconds: float = 0

    @property
    def drives(self) -> bool:
        return self.verb in ("set", "ramp") or self.on

    @property
    def switches_off(self) -> bool:
        return self.verb == "switch" and not self.on


@dataclass
class Script:
    steps: list[Instruction] = field(default_factory=list)
    endings: dict[str, list[Instruction]] = field(default_factory=dict)
    """What to do on `stop` and on `abort`."""

    @property
    def driven(self) -> list[str]:
        """The functions that its steps set or switch on."""
        return list(dict.fromkeys(each.name for each in self.steps if each.drives))

    @property
    def ever_driven(self) -> set[str]:
        """Those, and the functions that its endings set or switch on."""
        return {*self.driven, *(each.name for steps in self.endings.values() for each in steps if each.drives)}

    @property
    def switch_offs(self) -> list[str]:
        """The functions that `on abort` leaves off."""
        last = {each.name: each.on for each in self.endings["abort"] if each.verb == "switch"}
        return [name for name, on in last.items() if not on]

    @property
    def runtime(self) -> float | None:
        return None if any(each.verb == "wait" for each in self.steps) else sum(each.seconds for each in self.steps)


class Statement(NamedTuple):
    line: int
    indent: int
    text: str


def read_statements(blob: bytes) -> list[Statement]:
    """Raises BadProgram. However large the blob, what is left of it is small."""
    statements: list[Statement] = []
    for line, indent, text in indented_statements(blob, "#"):
        if len(statements) >= MAX_STEPS or len(text) > 300:
            raise BadProgram(f"a sequence has up to {MAX_STEPS:,} steps, of up to 300 characters", line)
        statement = " ".join(unicodedata.normalize("NFC", text).replace("\N{MINUS SIGN}", "-").split())
        statements.append(Statement(line, indent, statement))
    return statements


def read_script(
    statements: list[Statement], variables: Mapping[str, ProcessVariable], controls: Mapping[str, Control]
) -> Script:
    """Raises BadProgram."""
    script, ending_indent = Script(), None
    for line, indent, statement in statements:
        try:
            ending = re.fullmatch(r"on (stop|abort) ?: ?(.+)", statement, re.IGNORECASE | re.ASCII)
            # An indented step looks like part of the ending above it, and would never be run as one.
            looks_like_ending = ending_indent is not None and indent > ending_indent
            ending_indent = indent if ending else None
            if ending:
                steps = script.endings.setdefault(ending[1].lower(), [])
                if ending[2].lower() != "nothing":
                    steps.append(_instruction(ending[2], variables, controls, ("set", "switch")))
            elif looks_like_ending or statement.lower().startswith("on "):
                raise ValueError("each ending step is one line: 'on stop: STEP' or 'on abort: STEP'")
            else:
                script.steps.append(_instruction(statement, variables, controls, tuple(_FORMS)))
        except (ValueError, Failure) as error:
            raise BadProgram(str(error), line) from None
    if not script.steps:
        raise BadProgram("the sequence has no steps")
    for ending_name in ("abort", "stop"):
        if ending_name not in script.endings:
            script.endings[ending_name] = _all_off(script, controls, ending_name)
    return script


def _all_off(script: Script, controls: Mapping[str, Control], ending: str) -> list[Instruction]:
    if stuck := [name for name in script.driven if not controls[name].has_switch]:
        raise BadProgram(
            f"{stuck[0]} cannot be switched off, so say what to do: 'on {ending}: set {stuck[0]} to VALUE', "
            f"or 'on {ending}: nothing'"
        )
    return [Instruction("switch", f"switch {name} off", name) for name in script.driven]


def _instruction(
    text: str, variables: Mapping[str, ProcessVariable], controls: Mapping[str, Control], verbs: tuple[str, ...]
) -> Instruction:
    verb, _, rest = text.partition(" ")
    verb = verb.lower()
    if verb not in verbs:
        raise ValueError(f"{verb[:40]!r} is no step that can stand here; {suggest(verb, verbs)}")
    usage, pattern = _FORMS[verb]
    match = re.fullmatch(pattern, rest, re.IGNORECASE | re.ASCII)
    if match is None:
        raise ValueError(f"expected: {usage}")
    given = match.groupdict()
    name = "" if verb == "hold" else _function(given["name"], verb, variables, controls)
    unit = controls[name].monitor.unit if name in controls else variables[name].unit if name else ""
    try:
        seconds = float(typed_seconds(given["time"])) if given.get("time") else DEFAULT_WAIT * (verb == "wait")
        value = typed_value(given["value"], unit) if given.get("value") else None
        tolerance = typed_value(given.get("tolerance") or "0", unit, difference=True)
    except ValueError as error:
        raise ValueError(f"{error} (expected: {usage})") from None
    if not 0 <= seconds <= MAX_SECONDS or tolerance < 0:
        raise ValueError("a time or a tolerance cannot be negative, nor a time longer than a year")
    if verb == "wait" and value is None and name not in controls:
        raise ValueError(f"{name} has no setpoint, so say what to wait for: within {tolerance} of VALUE")
    if verb != "wait" and value is not None:
        controls[name].checked(value)
    return Instruction(verb, text, name, value, (given.get("state") or "").lower() == "on", tolerance, seconds)


def _function(given: str, verb: str, variables: Mapping[str, ProcessVariable], controls: Mapping[str, Control]) -> str:
    able = {
        "wait": [key for key, each in variables.items() if each.usage is Usage.MEASUREMENT and not each.states],
        "switch": [key for key, each in controls.items() if each.has_switch],
    }.get(verb, [key for key, each in controls.items() if each.has_setpoint])
    name = next((each for each in able if each.lower() == given.lower()), None)
    if name is None:
        raise ValueError(f"{given[:40]!r} is no function that takes '{verb}'; {suggest(given, able)}")
    return name
