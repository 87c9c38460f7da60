"""Unrolls a sequence's `repeat` blocks as their steps are read."""

import re
from typing import NamedTuple

from labgate.runtime.capabilities.control.instructions import Instruction
from labgate.runtime.capabilities.control.parameters import Parameters
from labgate.sdk import BadProgram

MAX_STEPS = 10_000
END = re.compile(r"end(?: ?repeat)?", re.IGNORECASE)
REPEAT = re.compile(r"repeat\b ?(.*?)(?: times?| ?x)? ?:?", re.IGNORECASE)


class _Block(NamedTuple):
    line: int
    indent: int
    times: int
    first_step: int
    steps_read: int


class Repeats:
    """Each method raises ValueError for the line at hand, or BadProgram for that of a `repeat`."""

    def __init__(self, has_ends: bool) -> None:
        """In a sequence with no `end`, a block is what is indented below its `repeat`."""
        self._has_ends = has_ends
        self._open: list[_Block] = []
        self._steps: list[Instruction] = []
        self._steps_read = 0

    @property
    def is_inside(self) -> bool:
        return bool(self._open)

    def reach(self, indent: int) -> None:
        while self._open and not self._has_ends and indent <= self._open[-1].indent:
            self.end()

    def begin(self, line: int, indent: int, count: str, parameters: Parameters) -> None:
        times = parameters.read(count, _count)
        self._open.append(_Block(line, indent, 1 if times is None else times, len(self._steps), self._steps_read))

    def add(self, step: Instruction) -> None:
        if len(self._steps) >= MAX_STEPS:
            raise ValueError(f"with its repeats, a sequence has up to {MAX_STEPS:,} steps")
        self._steps.append(step)
        self._steps_read += 1

    def end(self) -> None:
        if not self._open:
            raise ValueError("this 'end' has no 'repeat'")
        block = self._open.pop()
        if block.steps_read == self._steps_read:
            raise BadProgram("this 'repeat' has no steps: indent them, or close it with 'end' below them", block.line)
        body = self._steps[block.first_step :]
        if (count := block.first_step + block.times * len(body)) > MAX_STEPS:
            raise BadProgram(f"this 'repeat' makes {count:,} steps, and a sequence has up to {MAX_STEPS:,}", block.line)
        self._steps[block.first_step :] = body * block.times

    def unrolled(self) -> list[Instruction]:
        self.reach(-1)
        if self._open:
            raise BadProgram("this 'repeat' has no 'end', though another has one", self._open[-1].line)
        return self._steps


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}(?:\.0*)?", text):
        raise ValueError(f"expected: repeat COUNT, with a whole number, not {text[:40]!r}")
    return int(text.partition(".")[0])
