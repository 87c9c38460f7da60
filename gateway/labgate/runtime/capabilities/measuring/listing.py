"""Looks at a folder again and again, and tells which files have come to rest. Any call may hang, as a share can."""

import math
import os
import re
import stat
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from labgate.runtime.capabilities.measuring.writers import Writers
from labgate.runtime.core.clock import Clock
from labgate.sdk import decode_text

MAX_FILE = 16 * 1024 * 1024
USUAL_SETTLE, RENAMED_SETTLE = 5.0, 2.0
LONGEST_PAUSE = 60.0
"""For a file that is empty or still open. Some programs never close their log."""
LONGEST_PAUSE_IN_A_LINE = 3600.0
"""For an open file. The rest of the line may be in its writer's buffer, until more follows."""
LIST_EVERY, STEP = 10.0, 1.0
COARSEST_TIME = 2.5
"""FAT keeps times to 2 s, so a second change can leave the folder's time as it was."""
KERNEL_TICK = 0.01
SHOWN_WITHIN = 60.0
"""By default NFS may hide a change for that long."""
OLD_FILES_PER_LOOK, NEWEST = 200, 20
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini")


def is_wanted(name: str, pattern: str) -> bool:
    """Hidden and temporary files are taken only if the pattern spells that out."""
    name, pattern = name.lower(), pattern.lower()
    return (
        fnmatchcase(name, pattern)
        and all(pattern.startswith(each) for each in (".", "~") if name.startswith(each))
        and all(pattern.endswith(each) for each in (*_UNFINISHED, *_CLUTTER) if name.endswith(each))
    )


def stamp_of(status: os.stat_result) -> str:
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"


def _open_no_link(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)


def _ends_in_a_line(path: Path, size: int) -> bool:
    """Whether it is a text whose last line has no end."""
    with suppress(OSError), open(path, "rb", buffering=0, opener=_open_no_link) as file:
        head, tail = os.pread(file.fileno(), 512, 0), os.pread(file.fileno(), 4, max(size - 4, 0))
        is_text = not re.search("[\0\1\5-\7]", decode_text(head))
        return is_text and not tail.rstrip(b"\0").endswith((b"\n", b"\r", b"\f", b"\3", b"\4", b"\x1a"))
    return False


@dataclass(frozen=True)
class Arrival:
    name: str
    status: os.stat_result
    at: float
    """When it began to come, in seconds since the epoch."""
    unchanged_since: float
    longest_pause: float
    """That its writer has made so far."""
    ends_in_a_line: bool


@dataclass(slots=True)
class _Known:
    stamp: str
    looked_at: float


class Listing:
    """A look costs the same however many old files there are, apart from reading their names after a change."""

    def __init__(self, folder: Path, pattern: str, settle: float | None, clock: Clock) -> None:
        self.folder, self._pattern, self._settle, self._clock = folder, pattern, settle, clock
        self.mount_point = ""
        self.names: set[str] = set()
        self.unreadable: dict[str, str] = {}
        """Why, by name."""
        self._known: dict[str, _Known] = {}
        self._arriving: dict[str, Arrival] = {}
        self._unseen: set[str] = set()
        self._due: set[str] = set()
        self._in_turn: list[str] = []
        self._newest: deque[str] = deque(maxlen=NEWEST)
        self._writers: Writers | None = None
        self._identity, self._stamp = (0, 0), ""
        self._changed_at = self._listed_at = self._look_began = -math.inf
        self._absent_at = self._asked_at = -math.inf
        """When new names were asked for the time before last, and the last time, in seconds since the epoch."""

    def new_names(self) -> list[str]:
        """Each is to be given to `add`."""
        now, wall, status = self._clock.now(), self._clock.wall(), self.folder.stat()
        if self._identity != (status.st_dev, status.st_ino):
            self.close()
            real = self.folder.resolve()
            self.mount_point = str(next((each for each in (real, *real.parents) if os.path.ismount(each)), "/"))
            self._writers, self._identity, self._stamp = Writers(self.folder), (status.st_dev, status.st_ino), ""
        if self._stamp != stamp_of(status):
            self._stamp, self._changed_at = stamp_of(status), now
        self._absent_at, self._asked_at = self._asked_at, wall
        if self._listed_at > self._changed_at + COARSEST_TIME and now < self._listed_at + LIST_EVERY:
            return []
        names = set(os.listdir(self.folder))  # noqa: PTH208 (a Path for each name takes ten times as long)
        for name in self.names - names:
            self._known.pop(name, None)
            self._forget(name)
        new, self.names, self._listed_at = names - self.names, names, now
        return [name for name in new if is_wanted(name, self._pattern)]

    def add(self, stamps: Mapping[str, str]) -> None:
        """With the stamp that each had when it was filed, or else an empty one."""
        self._known |= {name: _Known(stamp, self._absent_at) for name, stamp in stamps.items()}
        self._unseen.update(stamps)

    def look(self) -> bool:
        """True once the look is complete. It goes in steps, so that a slow share is not taken for a hung one."""
        assert self._writers
        if not self._due:
            self._in_turn = self._in_turn or list(self._known)
            self._due = {*self._in_turn[-OLD_FILES_PER_LOOK:], *self._newest, *self._arriving, *self._unseen}
            self._due |= self._writers.touched()
            del self._in_turn[-OLD_FILES_PER_LOOK:]
            self._unseen, self._look_began = set(), self._clock.now()
        until = self._clock.now() + STEP
        while self._due and self._clock.now() < until:
            if (name := self._due.pop()) in self._known:
                self._look_at(name)
        return not self._due

    def whole_files(self) -> list[Arrival]:
        """As of the latest look, oldest first and the unreadable last. Each is told again until it is `done`."""
        arriving = self._arriving.values()
        whole = (each for each in arriving if self._look_began - each.unchanged_since >= self._time_to_settle(each))
        return sorted(whole, key=lambda each: (each.name in self.unreadable, each.status.st_mtime_ns, each.name))

    def read(self, arrival: Arrival) -> bytes | None:
        """None if it has changed meanwhile or cannot be read. Of a file that is too large, nothing is read."""
        seen = arrival.status
        size = seen.st_size if seen.st_size <= MAX_FILE else 0
        try:
            with open(self.folder / arrival.name, "rb", opener=_open_no_link) as file:
                data, now = file.read(size) or b"", os.fstat(file.fileno())
        except OSError as error:
            if not isinstance(error, FileNotFoundError):
                self.unreadable[arrival.name] = str(error.strerror)
            return None
        is_same = (now.st_size, now.st_mtime_ns) == (seen.st_size, seen.st_mtime_ns)
        return data if is_same and len(data) == size else None

    def done(self, arrival: Arrival) -> None:
        self._forget(arrival.name)
        self._known[arrival.name].stamp = stamp_of(arrival.status)
        if arrival.name not in self._newest:
            self._newest.append(arrival.name)

    def close(self) -> None:
        if self._writers:
            self._writers.close()

    def _forget(self, name: str) -> None:
        self._arriving.pop(name, None)
        self.unreadable.pop(name, None)

    def _look_at(self, name: str) -> None:
        known, before, wall = self._known[name], self._arriving.get(name), self._clock.wall()
        try:
            status = os.lstat(self.folder / name)
        except FileNotFoundError:
            status = None
        except OSError as error:
            self.unreadable[name] = str(error.strerror)
            self._arriving.pop(name, None)
            return
        if status is None or stat.S_ISDIR(status.st_mode) or stamp_of(status) == known.stamp:
            self._forget(name)
        elif before is None or stamp_of(status) != stamp_of(before.status):
            at = status.st_ctime + KERNEL_TICK
            if not known.looked_at - SHOWN_WITHIN <= at <= wall:  # The share's clock is wrong.
                at = min(max(at, known.looked_at), wall)
            now, pause = self._clock.now(), 0.0
            if before:
                at, pause = before.at, max(before.longest_pause, now - before.unchanged_since)
            is_plain = stat.S_ISREG(status.st_mode)
            is_cut = is_plain and _ends_in_a_line(self.folder / name, status.st_size)
            self._arriving[name] = Arrival(name, status, at, now, pause, is_cut)
        known.looked_at = wall

    def _time_to_settle(self, arrival: Arrival) -> float:
        """Each sign that its writer has not finished makes it longer."""
        assert self._writers
        settle = self._settle or USUAL_SETTLE
        if stat.S_ISREG(arrival.status.st_mode) and not arrival.status.st_size:
            return max(settle, LONGEST_PAUSE)
        if arrival.name in self._writers.open_files:
            return max(settle, LONGEST_PAUSE_IN_A_LINE if arrival.ends_in_a_line else LONGEST_PAUSE)
        if arrival.name in self._writers.renamed:
            return self._settle or RENAMED_SETTLE
        return max(settle * (1 + arrival.ends_in_a_line), min(2 * arrival.longest_pause, 4 * settle))
