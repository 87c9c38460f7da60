"""The text format of a sequence. `docs/sequences.md` describes it."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.instructions import Instruction, Part, StepReader, switch_off
from labgate.runtime.capabilities.control.parameters import Parameters
from labgate.runtime.capabilities.control.repeats import END, MAX_STEPS, REPEAT, Repeats
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.variable import ProcessVariable
from labgate.sdk import BadProgram
from labgate.sdk.text import indented_statements
from labgate.store.records import KeyValue

_ENDING = re.compile(r"on (stop|abort) ?: ?(.+)", re.IGNORECASE | re.ASCII)
_PARAMETER = re.compile(r"param(?:eter)?\b ?(.*)", re.IGNORECASE)


@dataclass
class Script:
    steps: list[Instruction] = field(default_factory=list)
    endings: dict[str, list[Instruction]] = field(default_factory=dict)
    """What to do on `stop` and on `abort`."""
    parameters: Parameters = field(default_factory=Parameters)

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
        is_open_ended = any(each.verb in ("wait", "run") for each in self.steps)
        return None if is_open_ended else sum(each.seconds for each in self.steps)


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
    statements: list[Statement],
    variables: Mapping[str, ProcessVariable],
    parts: Mapping[str, Part],
    properties: Sequence[KeyValue] | None = None,
) -> Script:
    """Raises BadProgram. Without the `properties` of a start, the script is only checked, and must not be run."""
    script, ending_indent = Script(parameters=Parameters(properties)), None
    for line, _, statement in statements:
        if declaration := _PARAMETER.fullmatch(statement):
            with _blaming(line):
                script.parameters.declare(declaration[1])
    reader = StepReader(variables, parts, script.parameters)
    repeats = Repeats(has_ends=any(END.fullmatch(each.text) for each in statements))
    for line, indent, statement in statements:
        with _blaming(line):
            repeats.reach(indent)
            ending = _ENDING.fullmatch(statement)
            # An indented step looks like part of the ending above it, and would never be run as one.
            looks_like_ending = ending_indent is not None and indent > ending_indent
            ending_indent = indent if ending else None
            if ending or _PARAMETER.fullmatch(statement):
                if repeats.is_inside:
                    raise ValueError("an ending or a parameter cannot stand inside a 'repeat'")
                steps = script.endings.setdefault(ending[1].lower(), []) if ending else []
                if ending and ending[2].lower() != "nothing":
                    steps.append(reader.read(ending[2], is_ending=True))
            elif looks_like_ending or statement.lower().startswith("on "):
                raise ValueError("each ending step is one line: 'on stop: STEP' or 'on abort: STEP'")
            elif repeat := REPEAT.fullmatch(statement):
                repeats.begin(line, indent, repeat[1], script.parameters)
            elif END.fullmatch(statement):
                repeats.end()
            else:
                repeats.add(reader.read(statement))
    script.steps = repeats.unrolled()
    if not script.steps:
        raise BadProgram("the sequence has no steps")
    for ending_name in ("abort", "stop"):
        if ending_name not in script.endings:
            script.endings[ending_name] = _all_off(script, reader.controls, ending_name)
    return script


@contextmanager
def _blaming(line: int) -> Iterator[None]:
    try:
        yield
    except BadProgram:
        raise
    except (ValueError, Failure) as error:
        raise BadProgram(str(error), line) from None


def _all_off(script: Script, controls: Mapping[str, Control], ending: str) -> list[Instruction]:
    if stuck := [name for name in script.driven if not controls[name].has_switch]:
        raise BadProgram(
            f"{stuck[0]} cannot be switched off, so say what to do: 'on {ending}: set {stuck[0]} to VALUE', "
            f"or 'on {ending}: nothing'"
        )
    return [switch_off(name) for name in script.driven]
