"""Tells from a stack which plugin is at work, and for which instrument."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import NamedTuple

import labgate
from labgate.runtime.core.labels import read_label

_OURS = f"{Path(labgate.__file__).parent}/"
_SDK = f"{_OURS}sdk/"
_DEEPEST = 100
"""faulthandler shows no more calls than this."""


class Frame(NamedTuple):
    file: str
    line: int
    function: str

    def __str__(self) -> str:
        return f'  File "{self.file}", line {self.line} in {self.function}'


def frames_of(stack: Iterable[tuple[FrameType, int]]) -> Iterator[Frame]:
    return (Frame(frame.f_code.co_filename, line or 0, frame.f_code.co_name) for frame, line in stack)


def read_stack(dump: str) -> list[Frame]:
    """The last one in what faulthandler has written, innermost call first. Of all threads, that is the main one."""
    lines = re.findall(r'^  File "(.*)", line (\d*)\?* in (.*)', dump.rpartition("call first):")[2], re.MULTILINE)
    return [Frame(_unescaped(file), int(line or 0), _unescaped(function)) for file, line, function in lines]


def _unescaped(text: str) -> str:
    return re.sub(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})", lambda found: chr(int(found[1][1:], 16)), text)


@dataclass(frozen=True)
class Suspect:
    drivers: tuple[str, ...]
    """More than one if the stack cannot tell them apart."""
    instrument: str = ""
    place: str = field(default="", compare=False)

    def __str__(self) -> str:
        names = " or ".join(map(repr, self.drivers))
        return f"the driver {names}" + f" of the instrument {self.instrument!r}" * bool(self.instrument)


@dataclass
class Plugins:
    code: dict[str, list[str]] = field(default_factory=dict)
    """By driver: the files of its modules, and the folders of their packages, which end in a slash. None yet
    while it is being imported."""
    instruments: dict[str, str] = field(default_factory=dict)
    """The driver of each."""

    def at_work(self, stack: Iterable[Frame]) -> Suspect | None:
        """None if the innermost work is the gateway's own, even if a plugin has called for it."""
        calls: list[Frame] = []
        instrument, driver, depth = "", "", 0
        for frame in stack:
            depth += 1
            instrument, driver = read_label(frame.function)
            if instrument or driver:
                break
            if not calls and frame.file.startswith(_OURS) and not frame.file.startswith(_SDK):
                return None
            calls += [frame] if self._owners(frame.file) else []
        place = f"{calls[0].file}:{calls[0].line}" if calls else ""
        if driver:
            return self.suspect([driver], instrument, place)
        if any(self.instruments.get(instrument) in self._owners(each.file) for each in calls):
            return self.suspect([self.instruments[instrument]], instrument, place)
        if not calls:  # The label of an import may have been cut off.
            return self.suspect(name for name, paths in tuple(self.code.items()) if not paths and depth == _DEEPEST)
        owners = self._owners(calls[0].file)  # Drivers may share a package, so the longest match wins.
        return self.suspect((name for name in owners if owners[name] == max(owners.values())), place=place)

    def suspect(self, drivers: Iterable[str], instrument: str = "", place: str = "") -> Suspect | None:
        names = tuple(sorted(set(drivers)))
        served = [name for name, driver in tuple(self.instruments.items()) if driver in names]
        if not instrument and len(names) == len(served) == 1:
            instrument = served[0]
        return Suspect(names, instrument, place) if names else None

    def _owners(self, file: str) -> dict[str, int]:
        """The length of each one's best match."""
        found = (
            (len(each), name) for name, paths in tuple(self.code.items()) for each in paths if file.startswith(each)
        )
        return {name: length for length, name in sorted(found)}
