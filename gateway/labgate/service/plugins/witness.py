"""The process that tells which plugin has frozen or ended the service. It ends when the service does."""

import json
import logging
import math
import os
import re
import select
import signal
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from labgate.crashes import Crashes, Verdict
from labgate.runtime.core.labels import read_label
from labgate.service.logs import start_logging
from labgate.service.plugins.stacks import Service, drain
from labgate.service.plugins.suspects import Frame, Plugins, Suspect, read_stack

log = logging.getLogger("labgate")

TELL_AGAIN_AFTER = 60.0
LONG_FREEZE = 5.0
"""This is told at once, even of a driver that was named a moment ago."""
AFTER_HOLD_UP = 2.0
"""An abort that comes this soon after a hold-up is from systemd's watchdog, and finds the service in any code."""


@dataclass
class Briefing:
    """The service sends it as one line whenever it changes. An empty line is a beat of its event loop."""

    code: dict[str, list[str]] = field(default_factory=dict)
    instruments: dict[str, str] = field(default_factory=dict)
    state_dir: str = ""
    crashed: dict[str, str] = field(default_factory=dict)
    """The drivers that have ended the service just before this start, and how."""
    look_after: float = math.inf
    end_after: float = math.inf


class Witness:
    def __init__(self, service: Service, notes: int, last_words: int) -> None:
        self._service, self._notes, self._last_words = service, notes, last_words
        self._briefing, self._unread = Briefing(), b""
        self._stood = 0.0
        """Counted in ticks for which the service had the processor, so a hold-up adds nothing."""
        self._seen: Suspect | None = None
        self._frozen_by: Suspect | None = None
        self._is_told = False
        self._told_at: dict[Suspect, float] = {}
        self._held_up_at = -math.inf

    @property
    def _plugins(self) -> Plugins:
        return Plugins(self._briefing.code, self._briefing.instruments)

    @property
    def _tick(self) -> float:
        return min(0.5, self._briefing.look_after / 2)

    def watch(self) -> None:
        while self._stood < self._briefing.end_after or not self._frozen_by:
            began = time.monotonic()
            has_news = self._has_news(self._tick)
            if time.monotonic() - began > self._tick + 1 or (not has_news and self._service.is_stopped):
                self._note_hold_up()
            elif not has_news:
                self._stood += self._tick
                if self._stood >= self._briefing.look_after:
                    self._look()
            if has_news and not self._hear():
                return self._tell_of_end(drain(self._last_words))
        try:
            self._blame(self._frozen_by, f"froze the service for {self._stood:.0f} s")
            log.error("the service is killed, since the freeze does not end")
        finally:
            self._service.kill()

    def _has_news(self, seconds: float) -> bool:
        return bool(select.select([self._notes], [], [], seconds)[0])

    def _hear(self) -> bool:
        """False once the service has ended."""
        if not (data := os.read(self._notes, 65536)):
            return False
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in filter(None, lines):
            self._briefing = Briefing(**json.loads(line))
        if self._is_told:
            log.warning("%s has let the service go on, after about %.0f s", self._frozen_by, self._stood)
        self._stood, self._seen, self._frozen_by, self._is_told = 0, None, None, False
        return True

    def _note_hold_up(self) -> None:
        self._held_up_at, self._seen = time.monotonic(), None
        if not self._frozen_by:
            self._stood = 0

    def _look(self) -> None:
        if not (stack := self._service.main_stack()):
            self._stood -= self._tick
            return self._note_hold_up()
        suspect = self._plugins.at_work(stack)
        if suspect is None and not self._frozen_by:
            suspect, stack = self._holder_of_the_gil()
        if self._has_news(0):
            return None
        if suspect and suspect == self._seen:  # One look could fall on a plugin that is merely running.
            self._is_told &= suspect == self._frozen_by
            self._frozen_by = suspect
        self._seen = suspect
        return self._tell_of_freeze(stack)

    def _holder_of_the_gil(self) -> tuple[Suspect | None, list[Frame]]:
        stacks = self._service.stacks_that_may_hold_the_gil()
        found = {suspect: each for each in stacks if (suspect := self._plugins.at_work(each))}
        if len(found) == 1:
            return found.popitem()
        return self._plugins.suspect(name for each in found for name in each.drivers), []

    def _tell_of_freeze(self, stack: list[Frame]) -> None:
        suspect, now = self._frozen_by, time.monotonic()
        if suspect is None or self._is_told:
            return
        if self._stood >= LONG_FREEZE or now - self._told_at.get(suspect, -math.inf) > TELL_AGAIN_AFTER:
            self._is_told, self._told_at[suspect] = True, now
            text = "%s has frozen the service and all its instruments. If that lasts %g s, the service is killed"
            log.error(text, suspect, self._briefing.end_after)
            _log_stack(stack if suspect == self._seen else [])

    def _tell_of_end(self, words: str) -> None:
        """With no last words it was stopped or killed."""
        if not words.strip():
            if self._frozen_by:
                self._blame(self._frozen_by, "had frozen the service when that was killed", counts=False)
            return
        found = re.search(r"^Fatal Python error: (.*)", words, re.MULTILINE)
        how, stack = found[1] if found else "exit() in native code", read_stack(words)
        # A thread with no stack is not Python's, so a native library has started it.
        suspect = self._plugins.at_work(stack) if stack else self._plugins.suspect(self._briefing.code)
        if how == "Aborted" and time.monotonic() - self._held_up_at < AFTER_HOLD_UP:
            log.error("the service was aborted after a hold-up, which is no driver's fault")
        elif how == "Aborted" and self._frozen_by:
            self._blame(self._frozen_by, "froze the service until that was aborted")
        elif suspect:
            self._blame(suspect, f"ended the service ({how})" + " in a native library's thread" * (not stack))
        else:
            log.error("the service has ended (%s), and not in a plugin's code", how)
        _log_stack(stack)

    def _blame(self, suspect: Suspect, deed: str, *, counts: bool = True) -> None:
        """The record comes first, since the next start may be quick."""
        place = f", at {suspect.place}" * bool(suspect.place)
        cause, sequel = f"{suspect} {deed}{place}", ""
        try:
            sequel = self._record(suspect.drivers, f"on {time.strftime('%Y-%m-%d at %H:%M:%S')}, {cause}", counts)
        except OSError as error:
            sequel = f". The next start will not know of it: {error}"
        log.error("%s%s", cause, sequel)

    def _record(self, drivers: tuple[str, ...], cause: str, counts: bool) -> str:
        if not self._briefing.state_dir:
            return ""
        crashes, earlier = Crashes(Path(self._briefing.state_dir)), self._briefing.crashed
        if not counts or len(drivers) > 1:
            crashes.write(drivers[0], Verdict.UNPROVEN, cause)
            return ""
        for other in earlier.keys() - drivers:  # Or else two drivers could take turns for ever.
            crashes.write(other, Verdict.CRASHED, earlier[other])
        is_second = drivers[0] in earlier
        crashes.write(drivers[0], Verdict.DISABLED if is_second else Verdict.CRASHED, cause)
        return ". That is twice running, so the next start leaves it out" * is_second


def _log_stack(stack: list[Frame]) -> None:
    for frame in [*dict.fromkeys(stack)][:20]:
        log.error("%s", frame)
        if any(read_label(frame.function)):
            break


def main(pid: int, notes: int, answers: int, last_words: int) -> None:
    for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGABRT):
        signal.signal(each, signal.SIG_IGN)  # systemd sends these to all processes of the service.
    start_logging()
    os.write(1, b"\n")
    Witness(Service(pid, answers), notes, last_words).watch()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
