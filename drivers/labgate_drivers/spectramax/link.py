"""Exchanges whose reply is a verdict, and for some commands a section of data after it."""

from collections.abc import Callable
from typing import TypeVar

from labgate.sdk import LineLink, NoReply
from labgate_drivers.spectramax import protocol

T = TypeVar("T")

_WITH_SECOND_SECTION = ("!SPEED", "!READTYPE ABSPLA")


class ReaderLink(LineLink):
    terminator = "\r"
    timeout = 2.0
    is_plus = False
    """Whether it is known to be a Plus 384, which measures nothing but absorbance and has fewer commands."""

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        return protocol.split(received)

    async def fetch(self, command: str, meaning: Callable[[str], T | None], timeout: float | None = None) -> T:
        """The data that follow an OK. Those that `meaning` does not take belong to an earlier command."""
        follows_ok = False

        def accept(section: str) -> T | None:
            nonlocal follows_ok
            if refusal := protocol.refusal(command, section):
                raise refusal
            is_data, follows_ok = follows_ok and not protocol.is_ok(section), protocol.is_ok(section)
            return meaning(section) if is_data else None

        return await self.ask(command, accept, timeout=timeout)

    async def command(self, command: str, timeout: float | None = None) -> None:
        """A second section is waited for where one is usual. It holds nothing needed, and a model may omit it."""
        confirmed = False

        def accept(section: str) -> bool | None:
            nonlocal confirmed
            if refusal := protocol.refusal(command, section):
                raise refusal
            if confirmed:
                return True
            confirmed = protocol.is_ok(section)
            return (confirmed and not command.startswith(_WITH_SECOND_SECTION)) or None

        try:
            await self.ask(command, accept, timeout=timeout)
        except NoReply:
            if not confirmed:
                raise

    async def status(self) -> protocol.Status:
        return await self.fetch("!STATUS", protocol.status)
