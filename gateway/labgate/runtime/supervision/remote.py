"""Locks an instrument's panel only once something is to be written, and frees it in the end."""

from labgate.links import Priority
from labgate.sdk import InstrumentError, LineLink, Remote


class RemoteControl:
    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self.is_held = False
        """False again after each handshake, since the instrument may have been restarted."""
        self.needs_release = False

    async def take(self, link: LineLink, priority: Priority) -> None:
        """A switch-off is tried whatever comes of this."""
        self.needs_release = self._remote.release is not None
        try:
            await self._remote.take(link)
            self.is_held = True
        except InstrumentError:
            if priority is not Priority.SAFETY:
                raise

    async def release(self, link: LineLink) -> None:
        assert self._remote.release
        await self._remote.release(link)
        self.is_held = self.needs_release = False
