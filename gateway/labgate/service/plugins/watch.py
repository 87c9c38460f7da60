"""The service's side: starts the witness with the first plugin, and keeps it informed."""

import faulthandler
import json
import logging
import os
import select
import signal
import subprocess
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import EntryPoint
from pathlib import Path
from threading import Lock
from typing import NoReturn

from labgate.config import drivers
from labgate.crashes import Crashes, Verdict
from labgate.runtime.core.labels import Label
from labgate.runtime.supervision import block_guard, driver_host
from labgate.sdk import Driver
from labgate.service.logs import start_logging
from labgate.service.plugins import witness
from labgate.service.plugins.stacks import SHOW_ALL, SHOW_THREAD
from labgate.service.plugins.suspects import Frame, Plugins, frames_of
from labgate.service.plugins.threads import label_threads

log = logging.getLogger("labgate")

WHILE_SERVING = 1.0, 20.0
"""When the witness looks at a service that stands still, and when it ends it. systemd's watchdog allows 20 to 30 s."""
WHILE_STARTING = 5.0, 60.0
"""An import may be slow. systemd allows 90 s."""
_EXITING = signal.SIGURG
"""It does nothing once Python has shut down in good order."""


@contextmanager
def watching_plugins() -> Iterator["PluginWatch"]:
    """For the whole life of a process, from before it loads its mapping."""
    start_logging()
    faulthandler.enable(2)  # On the main thread, which so gets a second stack for the case that its own overflows.
    watch = PluginWatch()
    drivers.import_plugin = watch.import_plugin
    try:
        yield watch
    except BaseException as error:
        watch.note_escape(error)
        raise
    finally:
        watch.close()


class PluginWatch:
    def __init__(self) -> None:
        self._plugins, self._names = Plugins(), dict[int, str]()
        self._briefing = witness.Briefing(self._plugins.code, self._plugins.instruments)
        self._briefing.look_after, self._briefing.end_after = WHILE_STARTING
        self._witness: subprocess.Popen[bytes] | None = None
        self._is_tried = self._is_serving = False
        self._notes = self._answers = self._last_words = -1
        self._unsent, self._sending = b"", Lock()

    def recall(self, state_dir: Path) -> None:
        """Tells what has ended the last run. Only a plugin's fault in this run carries that on to the next."""
        if not self._briefing.state_dir:
            crashes = Crashes(state_dir)
            self._briefing.state_dir, self._briefing.crashed = str(state_dir), crashes.take(Verdict.CRASHED)
            for cause in crashes.take(Verdict.UNPROVEN).values():
                log.error("before this start, %s", cause)
            for cause in self._briefing.crashed.values():
                log.error("before this start, %s. If it does so again, the service starts without it", cause)

    def import_plugin(self, point: EntryPoint, state_dir: Path | None) -> object:
        if state_dir:
            self.recall(state_dir)
        if not self._is_tried:
            self._is_tried = True
            self._start_witness()
        name = point.name.lower()
        self._plugins.code.setdefault(name, [])
        self._brief()
        found = Label(driver=name).call(point.load)
        if isinstance(found, Driver):
            self._names[id(found)], self._plugins.code[name] = name, _code_of(point.module, found)
        else:
            del self._plugins.code[name]
        self._brief()
        return found

    def note_escape(self, error: BaseException) -> None:
        """An exception that nothing contains ends the service too, such as SystemExit in a plugin's own task."""
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        stack = [*frames_of(traceback.walk_tb(error.__traceback__))][::-1]
        if not isinstance(error, KeyboardInterrupt) and self._plugins.at_work(stack):
            self._say_last_words(type(error).__name__, stack)

    def close(self) -> None:
        """Returns once the witness has had its say."""
        if process := self._witness:
            self._send(b"\n")  # It is not frozen.
            self._let_go()
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)

    def _start_witness(self) -> None:
        (notes, self._notes), (answers, self._answers), (last_words, self._last_words) = (os.pipe() for _ in range(3))
        theirs = notes, answers, last_words
        try:
            self._witness = subprocess.Popen(
                [sys.executable, "-P", "-m", witness.__name__, *map(str, (os.getpid(), *theirs))],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                pass_fds=theirs,
                start_new_session=True,
            )
        except OSError as error:
            log.warning("a plugin that freezes or ends the service will not be named: %s", error)
            return
        finally:
            for each in theirs:
                os.close(each)
        assert self._witness.stdout
        select.select([self._witness.stdout], [], [], 10)  # It writes a line when it is ready.
        for each in (self._notes, self._answers, self._last_words):
            os.set_blocking(each, False)
        faulthandler.enable(self._last_words, all_threads=False)
        faulthandler.register(SHOW_THREAD, self._answers, all_threads=False)
        faulthandler.register(SHOW_ALL, self._answers)
        self._catch_exits()
        os.register_at_fork(after_in_child=self._let_go)
        label_threads(self._plugins)
        block_guard.BEATS.watch(self._beat)
        driver_host.HOSTED.watch(self._note_instrument)

    def _catch_exits(self) -> None:
        exit_now = os._exit

        def exit_with_a_word(status: int) -> NoReturn:
            try:
                self._say_last_words(f"os._exit({status})", frames_of(traceback.walk_stack(sys._getframe(1))))
                self.close()
            finally:
                exit_now(status)

        os._exit = exit_with_a_word
        faulthandler.register(_EXITING, self._last_words, all_threads=False)
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            # C's exit() then calls raise(_EXITING). A callback into Python would need the GIL and executable memory.
            libc = ctypes.CDLL(None)
            libc["__cxa_atexit"](libc["raise"], ctypes.c_void_p(_EXITING), None)

    def _say_last_words(self, how: str, stack: Iterable[Frame]) -> None:
        """In faulthandler's form."""
        lines = [f"Fatal Python error: {how}", "Stack (most recent call first):", *map(str, stack)]
        with suppress(OSError):
            os.write(self._last_words, "\n".join(lines).encode(errors="replace"))

    def _let_go(self) -> None:
        """A plugin's forked child does this too, since its end is not the service's."""
        if self._witness:
            self._witness = None
            faulthandler.enable(2)
            faulthandler.unregister(_EXITING)
            pipes = self._notes, self._last_words  # That for answers stays, since a question may be on its way.
            self._notes = self._last_words = -1
            for each in pipes:
                os.close(each)

    def _beat(self, _: None) -> None:
        if not self._is_serving:
            self._is_serving = True
            self._briefing.look_after, self._briefing.end_after = WHILE_SERVING
            self._brief()
        self._send(b"\n")

    def _note_instrument(self, hosted: tuple[str, Driver]) -> None:
        instrument, driver = hosted
        if name := self._names.get(id(driver)):
            self._plugins.instruments[instrument] = name
            self._brief()
        elif self._plugins.instruments.pop(instrument, None):
            self._brief()

    def _brief(self) -> None:
        self._send(json.dumps(vars(self._briefing)).encode() + b"\n")

    def _send(self, data: bytes) -> None:
        """Never waits for the witness."""
        if not self._witness:
            return
        with self._sending:
            self._unsent += b"" if self._unsent and data == b"\n" else data
            try:
                self._unsent = self._unsent[os.write(self._notes, self._unsent) :]
            except BlockingIOError:
                pass
            except OSError:
                log.warning("the witness process has gone: until a restart, a plugin that crashes will not be named")
                self._witness.poll()
                self._let_go()


def _code_of(module: str, driver: Driver) -> list[str]:
    kinds = [driver.capabilities] if callable(driver.capabilities) else driver.capabilities.values()
    names = {module, *(getattr(each, "__module__", "") for each in (driver.link, driver.identify, *kinds))}
    foreign = {
        each for each in names if each.partition(".")[0] not in ("labgate", "labgate_drivers", *sys.stdlib_module_names)
    }
    found = [sys.modules.get(each) for each in foreign]
    files = [file for each in found if (file := getattr(each, "__file__", None))]
    packages = [sys.modules.get(getattr(each, "__package__", None) or "") for each in found]
    return sorted({*files, *(f"{folder}/" for each in packages for folder in getattr(each, "__path__", ()))})
