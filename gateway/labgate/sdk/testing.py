"""Tests a driver against a written conversation, with no port and no gateway."""

import asyncio
import re
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

from labgate.sdk.driver import Driver, Nameplate
from labgate.sdk.link import Setup
from labgate.sdk.scale import Scale

__all__ = ["Rig", "load_transcript", "transcript"]

Frame = str | bytes
Exchange = tuple[Frame | None, Frame | list[Frame] | None]

_TRACE_LINE = re.compile(r"[0-9:.]+ ([<>]) ((?:[ -\[\]-~]|\\[\\rnt]|\\x[0-9a-fA-F]{2})+)")
_BETWEEN_PIECES = 0.002


class _Traced(bytes):
    """A command from a trace."""


class Rig:
    """A driver's link and capabilities, wired to a transcript."""

    def __init__(self, driver: Driver, exchanges: Iterable[Exchange], setup: Setup) -> None:
        self._driver = driver
        self._exchanges = deque(exchanges)
        self._mistakes: list[str] = []
        self._sent: set[bytes] = set()
        self.link = driver.link(self, setup)
        self.link.listener = self._hear
        self._capabilities = {name: kind(self.link) for name, kind in driver.capabilities_for(setup.options).items()}
        self.decoded: list[object] = []
        """What a scale's `decode` made of each frame that no question claimed."""
        self._say_unasked()

    def __getitem__(self, capability: str) -> Any:
        return self._capabilities[capability]

    async def identify(self) -> Nameplate:
        return await self._driver.identify(self.link)

    async def alarms(self) -> str:
        return await self._driver.alarms(self.link) if self._driver.alarms else ""

    def say(self, frame: Frame) -> None:
        """The instrument sends a frame. Text gets the link's terminator; bytes go as they are."""
        self.link.feed(frame if isinstance(frame, bytes) else (frame + self.link.terminator).encode("latin-1"))

    async def write(self, data: bytes) -> None:
        self._pass_over_checks(data)
        self._sent.add(data)
        if not self._exchanges:
            self._fail(f"sent {data!r} after the end of the transcript")
        command, replies = self._exchanges.popleft()
        assert command is not None
        expected = command if isinstance(command, bytes) else self.link.wrap(command)
        if data != expected:
            self._fail(f"sent {data!r} where the transcript has {expected!r}")
        self._say_soon(replies)
        self._say_unasked()

    def _pass_over_checks(self, following: bytes | None) -> None:
        """A trace holds the link's checks for a repeated reply: one or two requests, of which the last is not new."""
        commands = [*(command for command, _ in islice(self._exchanges, 3)), None]
        count = commands.index(following) if following in commands[:3] else 0
        if count and isinstance(last := commands[count - 1], _Traced) and last in self._sent:
            for _ in range(count):
                self._exchanges.popleft()

    def _say_unasked(self) -> None:
        while self._exchanges and self._exchanges[0][0] is None:
            self._say_soon(self._exchanges.popleft()[1])

    def _say_soon(self, replies: Frame | list[Frame] | None) -> None:
        later: Callable[..., object] = asyncio.get_running_loop().call_soon
        for reply in replies if isinstance(replies, list) else [replies]:
            if reply is not None:
                later(self.say, reply)

    async def drain(self) -> None:
        pass

    is_shared = False

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()

    def _check_finished(self) -> None:
        # Kept as well as raised, since the driver may have caught the error.
        if self._mistakes:
            raise AssertionError(self._mistakes[0])
        self._pass_over_checks(None)
        if self._exchanges:
            raise AssertionError(f"never sent {[command for command, _ in self._exchanges]}")

    def _hear(self, frame: str) -> None:
        self.decoded += [each.decode(frame) for each in self._capabilities.values() if isinstance(each, Scale)]

    def _fail(self, mistake: str) -> None:
        self._mistakes.append(mistake)
        raise AssertionError(mistake)


class Replay(Rig):
    """For bytes as they once came: one call at a time, with a number among the replies for seconds of silence."""

    def __init__(self, driver: Driver, setup: Setup) -> None:
        self._due: deque[bytes | float] = deque()
        self._timer: asyncio.Handle | None = None
        self._transactions: dict[bytes, bytes] = {}
        super().__init__(driver, (), setup)

    @asynccontextmanager
    async def playing(self, exchanges: Iterable[tuple[bytes | None, Any]]) -> AsyncIterator[None]:
        self._exchanges.extend(exchanges)
        self._say_unasked()
        yield
        self._catch_up()
        self._check_finished()

    async def write(self, data: bytes) -> None:
        self._catch_up()
        if self.link.setup.modbus_tcp and self._exchanges and isinstance(old := self._exchanges[0][0], bytes):
            self._transactions[old[:2]], data = data[:2], old[:2] + data[2:]  # They are numbered anew each time.
        await super().write(data)

    def _say_soon(self, replies: Any) -> None:
        self._due += replies
        self._timer = asyncio.get_running_loop().call_later(_BETWEEN_PIECES, self._say_next)

    def _say_next(self) -> None:
        if self._due:
            due = self._due.popleft()
            if isinstance(due, bytes):
                self._say_piece(due)
            pause = _BETWEEN_PIECES if isinstance(due, bytes) else due
            self._timer = asyncio.get_running_loop().call_later(pause, self._say_next)

    def _catch_up(self) -> None:
        if self._timer:
            self._timer.cancel()
        while self._due:
            if isinstance(due := self._due.popleft(), bytes):
                self._say_piece(due)

    def _say_piece(self, data: bytes) -> None:
        try:
            self.say(self._transactions.get(data[:2], data[:2]) + data[2:])
        except Exception as error:
            self._mistakes.append(f"raised {error!r} at {data!r}")


@asynccontextmanager
async def transcript(driver: Driver, exchanges: Iterable[Exchange], **entry: Any) -> AsyncIterator[Rig]:
    """Fails on a wrong, extra or missing command. Each exchange is a command and its reply, replies, or None.

    With None for its command, an exchange holds what the instrument sends unasked.
    `entry` takes the mapping's `address`, `serial_number`, `settle_timeout` and `options`.
    """
    entry.setdefault("address", driver.addresses[0] if driver.addresses else None)
    entry["options"] = driver.options(**entry.get("options", {}))
    rig = Rig(driver, exchanges, Setup(line=driver.line, replies_can_repeat=False, **entry))
    yield rig
    await asyncio.sleep(0)  # Lets the last frames arrive.
    rig._check_finished()


def load_transcript(path: Path | str) -> list[Exchange]:
    """The exchanges in a file that `--trace` has saved. Times are ignored, and bytes arrive in the same pieces."""
    exchanges: list[tuple[Frame | None, list[Frame]]] = []
    for number, line in enumerate(Path(path).read_text("utf-8-sig", "replace").split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        match = _TRACE_LINE.fullmatch(line)
        if match is None:
            raise ValueError(f"{path}:{number}: expected a time, > or <, and escaped bytes, not {line[:80]!r}")
        data = match[2].encode().decode("unicode_escape").encode("latin-1")
        if match[1] == ">":
            exchanges.append((_Traced(data), []))
        elif exchanges:
            exchanges[-1][1].append(data)
        else:
            exchanges.append((None, [data]))
    return list(exchanges)
