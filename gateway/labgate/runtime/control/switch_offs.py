"""What a sequence has left switched on, if it could not finish: sent once, when the instrument is heard again."""

from labgate.runtime.connection import Connection
from labgate.runtime.control.controls import Control
from labgate.runtime.events import Message, Severity
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Signal
from labgate.runtime.site import Site
from labgate.store import StoreError, settings
from labgate.store.audit import Entry

_KEY = "switch-offs"


class SwitchOffs:
    def __init__(
        self, connection: Connection, controls: dict[str, Control], messages: Signal[Message], site: Site
    ) -> None:
        self._connection, self._controls, self._messages, self._site = connection, controls, messages, site
        self.owed: list[str] = []

    async def load(self) -> None:
        stored = await self._site.store.read(settings.get, self._connection.name, _KEY, tuple[str, ...])
        self.owe([name for name in stored or () if name in self._controls and self._controls[name].has_switch])

    async def arm(self, names: list[str]) -> None:
        """Before a sequence's first step. From now on a crash leaves these owed."""
        await self._site.store.write(settings.put, self._connection.name, _KEY, names)

    async def disarm(self) -> None:
        try:
            await self.arm([])
        except StoreError as error:
            self._messages.emit(Message(Severity.WARNING, f"a restart will repeat the last switch-offs: {error}"))

    def owe(self, names: list[str]) -> None:
        if names:
            self.owed = names
            self._site.tasks.start_soon(self._settle)

    async def _settle(self) -> None:
        contact = self._connection.contact
        while self.owed:
            await contact.status.until(lambda status: status.online)
            name, local = self.owed[0], self._site.local
            target = f"{self._connection.name}/{name}"
            entry = Entry(
                user=local.user,
                application=local.application_uri,
                action="switch off",
                target=target,
                outcome="requested",
            )
            await self._site.audit.commit(entry, urgent=True)
            try:
                await self._controls[name].switch(on=False)
                outcome = "Good"
            except Failure as failure:
                outcome = str(failure)
                if failure.cause is Cause.OFFLINE:  # Nothing was sent.
                    await contact.status.next(lambda status: status.online)
                    continue
            self._site.audit.note(entry.concluded(outcome))
            told = "was switched off" if outcome == "Good" else f"MAY STILL BE ON ({outcome})"
            self._messages.emit(Message(Severity.CRITICAL, f"{name} {told}, after a sequence that could not finish"))
            if len(self.owed) == 1:
                await self.disarm()
            del self.owed[0]
