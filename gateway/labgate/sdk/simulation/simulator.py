"""The base of every simulated instrument."""

import functools
import inspect
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from labgate.sdk.framing import MAX_FRAME
from labgate.sdk.link import Setup

F = TypeVar("F", bound=Callable[..., None])


def control(method: F) -> F:
    """Marks something that a person does to the instrument.

    It is safe to call while a cable runs, and `labgate simulate` offers it, with its arguments as text.
    """

    @functools.wraps(method)
    def locked(self: "Simulator", *arguments: Any, **named: Any) -> None:
        with self.lock:
            method(self, *arguments, **named)

    locked.is_control = True  # type: ignore[attr-defined]
    return cast(F, locked)


class Simulator:
    """Write `answer`, and `tick` for what happens by itself. Follow the manual, and share no code with the driver."""

    command_end: ClassVar[bytes] = b"\n"
    reply_end: ClassVar[str] = "\r\n"

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.heard: deque[str] = deque(maxlen=100_000)
        """The commands that have reached the instrument, oldest first."""
        self._silent = False
        self.delay = 0.0
        """Seconds that all output takes to leave."""
        self.time_scale = 1.0
        self.clock = 0.0
        """Simulated seconds since the start."""
        self._input = b""
        self._output: deque[tuple[float, bytes]] = deque()

    def answer(self, command: str) -> None:
        raise NotImplementedError

    def match(self, setup: Setup) -> None:
        """Becomes the instrument that a mapping's entry describes. Called before the first byte."""

    def tick(self, seconds: float) -> None:
        """Called often, with the simulated time that has passed."""

    def perform(self) -> None:
        """Called every few seconds by `labgate demo`, to give its audience something to see."""

    def guarded_settings(self) -> dict[str, object]:
        """What connecting must leave as it is, by name. The contract suite compares it before and after."""
        return {}

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """The complete commands in `received`, and the bytes that are left over."""
        *commands, rest = received.split(self.command_end)
        return [command.decode("latin-1").strip("\r\n") for command in commands], rest

    def send(self, frame: str | bytes) -> None:
        """Text gets `reply_end`; bytes go as they are."""
        data = frame if isinstance(frame, bytes) else (frame + self.reply_end).encode("latin-1")
        with self.lock:
            if not self._silent:
                self._output.append((time.monotonic() + self.delay, data))

    @control
    def mute(self) -> None:
        """Hear and say nothing, as if the cable were cut."""
        self._silent = True

    @control
    def unmute(self) -> None:
        """Undo `mute`."""
        self._silent = False

    def controls(self) -> dict[str, Callable[..., None]]:
        return dict(inspect.getmembers(self, lambda member: hasattr(member, "is_control")))

    def step(self, received: bytes, seconds: float) -> bytes:
        """Takes the bytes that came in `seconds` of real time, and gives those that are due to go out."""
        with self.lock:
            self.clock += seconds * self.time_scale
            self.tick(seconds * self.time_scale)
            if received and not self._silent:
                commands, rest = self.split(self._input + received)
                self._input = rest[-MAX_FRAME:]
                for command in commands:
                    self.heard.append(command)
                    self.answer(command)
            due = b""
            while self._output and self._output[0][0] <= time.monotonic():
                due += self._output.popleft()[1]
            return due
