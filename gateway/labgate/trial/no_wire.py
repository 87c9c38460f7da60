"""For a driver that is only given bytes to decode."""

from contextlib import AbstractAsyncContextManager, nullcontext


class NoWire:
    """What is written to it goes nowhere."""

    is_shared = False

    async def write(self, data: bytes) -> None:
        pass

    async def drain(self) -> None:
        pass

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()
