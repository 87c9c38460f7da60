"""Tests a driver against a written conversation, with no port and no gateway."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import Any

from labgate.sdk.driver import Driver, Nameplate
from labgate.sdk.link import Setup
from labgate.sdk.scale import Scale

Frame = str | bytes
Exchange = tuple[Frame, Frame | list[Frame] | None]


class Rig:
    """A driver's link and capabilities, wired to a transcript."""

    def __init__(self, driver: Driver, exchanges: Iterable[Exchange], setup: Setup) -> None:
        self._driver = driver
        self._exchanges = deque(exchanges)
        self._mistakes: list[str] = []
        self.link = driver.link(self, setup)
        self.link.listener = self._hear
        self._capabilities = {name: kind(self.link) for name, kind in driver.capabilities_for(setup.options).items()}
        self.decoded: list[object] = []
        """What a scale's `decode` made of each frame that no question claimed."""

    def __getitem__(self, capability: str) -> Any:
        return self._capabilities[capability]

    async def identify(self) -> Nameplate:
        return await self._driver.identify(self.link)

    def say(self, frame: Frame) -> None:
        """The instrument sends a frame. Text gets the link's terminator; bytes go as they are."""
        self.link.feed(frame if isinstance(frame, bytes) else (frame + self.link.terminator).encode("latin-1"))

    async def write(self, data: bytes) -> None:
        if not self._exchanges:
            self._fail(f"sent {data!r} after the end of the transcript")
        command, replies = self._exchanges.popleft()
        expected = command if isinstance(command, bytes) else self.link.wrap(command)
        if data != expected:
            self._fail(f"sent {data!r} where the transcript has {expected!r}")
        later: Callable[..., object] = asyncio.get_running_loop().call_soon
        for reply in replies if isinstance(replies, list) else [replies]:
            if reply is not None:
                later(self.say, reply)

    is_shared = False

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()

    def check_finished(self) -> None:
        # Kept as well as raised, since the driver may have caught the error.
        if self._mistakes:
            raise AssertionError(self._mistakes[0])
        if self._exchanges:
            raise AssertionError(f"never sent {[command for command, _ in self._exchanges]}")

    def _hear(self, frame: str) -> None:
        self.decoded += [each.decode(frame) for each in self._capabilities.values() if isinstance(each, Scale)]

    def _fail(self, mistake: str) -> None:
        self._mistakes.append(mistake)
        raise AssertionError(mistake)


@asynccontextmanager
async def transcript(driver: Driver, exchanges: Iterable[Exchange], **entry: Any) -> AsyncIterator[Rig]:
    """Fails on a wrong, extra or missing command. Each exchange is a command and its reply, replies, or None.

    `entry` takes the mapping's `address`, `serial_number`, `settle_timeout` and `options`.
    """
    entry.setdefault("address", driver.addresses[0] if driver.addresses else None)
    entry["options"] = driver.options(**entry.get("options", {}))
    rig = Rig(driver, exchanges, Setup(line=driver.line, **entry))
    yield rig
    rig.check_finished()
