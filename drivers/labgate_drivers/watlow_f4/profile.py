"""The text format of a ramp-and-soak profile. `docs/drivers/watlow-f4.md` describes it."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import BadProgram, statements, typed_seconds, typed_value
from labgate_drivers.watlow_f4.protocol import EndAction, StepType

MAX_STEPS = 255
"""The controller holds 256, and the end is one of them."""
MAX_STATEMENTS, LONGEST_STATEMENT = 1000, 300
LONGEST_STEP = 100 * 3600 - 1

_FORMS = {
    "ramp": (
        "ramp to DEGC in TIME, or ramp to DEGC at RATE/min",
        r"to (?P<target>.+?) (?:(?:in|over) (?P<time>.+)|at (?P<rate>.+?)(?: ?/ ?| per )(?P<per>[a-z]+))",
    ),
    "soak": (
        "soak TIME [guaranteed], such as 90 s, 1 h 30 min or 0:30:00",
        r"(?:for )?(?P<time>.+?)(?P<guaranteed>,? guaranteed)?",
    ),
    "events": ("events off, or events and numbers from 1 to 8", r"off|(?P<outputs>[1-8](?:,? [1-8])*)"),
    "repeat": ("repeat last N steps M times", r"last (?P<steps>[0-9]{1,3}) steps? (?P<times>[0-9]{1,3}) times?"),
    "end": ("end hold, end off, end all off, or end at DEGC", r"(?P<action>hold|off|all off)|at (?P<target>.+)"),
}
_END_ACTIONS = {"hold": EndAction.HOLD, "off": EndAction.CONTROL_OFF, "all off": EndAction.ALL_OFF}


@dataclass(frozen=True)
class ProfileStep:
    type: StepType
    line: int
    target: Decimal | None = None
    seconds: int | None = None
    rate: Decimal | None = None
    """In K/min."""
    guaranteed: bool = False
    events: frozenset[int] = frozenset()
    action: EndAction | None = None


def read_profile(blob: bytes) -> tuple[ProfileStep, ...]:
    """The steps as the controller will hold them, the end included. Raises BadProgram."""
    steps, events = list[ProfileStep](), frozenset[int]()
    for count, (line, text) in enumerate(statements(blob, comment="#")):
        if count >= MAX_STATEMENTS:
            raise BadProgram(f"a profile has up to {MAX_STATEMENTS:,} statements", line)
        if steps and steps[-1].type is StepType.END:
            raise BadProgram("nothing can follow the end", line)
        verb, given = _statement(text, line)
        if verb == "events":
            events = frozenset(map(int, re.findall(r"\d", given.get("outputs", ""))))
        elif verb == "repeat":
            if not 1 <= int(given["steps"]) <= len(steps):
                raise BadProgram(f"there are {len(steps)} steps to repeat, not {given['steps']}", line)
            steps += steps[-int(given["steps"]) :] * int(given["times"])
        elif steps or verb == "ramp":
            try:
                steps.append(_step(verb, given, events, line))
            except ValueError as error:
                raise BadProgram(f"{error} (expected: {_FORMS[verb][0]})", line) from None
        else:
            raise BadProgram("a profile starts with a ramp, since the setpoint before it is not known", line)
        if len(steps) > MAX_STEPS + (verb == "end"):
            raise BadProgram(f"the controller holds up to {MAX_STEPS} steps, repeats included", line)
    if not steps:
        raise BadProgram("the profile has no steps")
    if steps[-1].type is not StepType.END:
        raise BadProgram(f"the last line must say what follows the profile: {_FORMS['end'][0]}", line)
    return tuple(steps)


def _statement(text: str, line: int) -> tuple[str, dict[str, str]]:
    verb, _, rest = " ".join(text.split()).partition(" ")
    verb = verb.lower()
    if len(rest) > LONGEST_STATEMENT:
        raise BadProgram(f"a statement has up to {LONGEST_STATEMENT} characters", line)
    if verb not in _FORMS:
        raise BadProgram(f"{verb[:40]!r} is none of {', '.join(_FORMS)}", line)
    usage, pattern = _FORMS[verb]
    match = re.fullmatch(pattern, rest, re.IGNORECASE | re.ASCII)
    if match is None:
        raise BadProgram(f"expected: {usage}", line)
    return verb, {key: each for key, each in match.groupdict().items() if each}


def _step(verb: str, given: dict[str, str], events: frozenset[int], line: int) -> ProfileStep:
    target = typed_value(given["target"], "degC") if "target" in given else None
    if target is not None and target < Decimal("-273.15"):
        raise BadProgram(f"{target} degC is below absolute zero", line)
    if verb == "end":
        action = _END_ACTIONS.get(given.get("action", "").lower(), EndAction.IDLE)
        return ProfileStep(StepType.END, line, target, action=action)
    if "rate" in given:
        if typed_seconds(f"1 {given['per']}") != 60:
            raise BadProgram(f"a rate is per min, not per {given['per']!r}", line)
        if not Decimal("0.1") <= (rate := typed_value(given["rate"], "degC", difference=True)) <= 3000:
            raise BadProgram("a rate is from 0.1 to 3000 K/min", line)
        return ProfileStep(StepType.RAMP_BY_RATE, line, target, rate=rate, events=events)
    seconds = typed_seconds(given["time"])
    if seconds % 1 or not 1 <= seconds <= LONGEST_STEP:
        raise BadProgram("a step lasts a whole number of seconds, from 1 s to under 100 h", line)
    kind = StepType.RAMP if verb == "ramp" else StepType.SOAK
    return ProfileStep(kind, line, target, int(seconds), guaranteed="guaranteed" in given, events=events)
