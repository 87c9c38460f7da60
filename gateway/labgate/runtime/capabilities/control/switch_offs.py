"""What a sequence has left switched on, if it could not finish: sent once, when the instrument is heard again."""

from collections.abc import Collection

import anyio

from labgate.links import Priority
from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.store import StoreError, settings
from labgate.store.audit import Entry

_KEY = "switch-offs"
RETRY_SENDING, RETRY_SAVING = 0.1, 1.0


class SwitchOffs:
    def __init__(self, controls: dict[str, Control], services: Services) -> None:
        self._controls, self._connection, self._messages = controls, services.connection, services.messages
        self._tasks, self._context = services.tasks, services.context
        self.armed: list[str] = []
        """What a crash would leave to be switched off. The store follows it."""
        self.owed = False

    @property
    def are_being_sent(self) -> bool:
        return self.owed and self._connection.health.online

    async def load(self) -> None:
        stored = await self._context.store.read(settings.get, self._connection.name, _KEY, tuple[str, ...])
        self.armed = [name for name in stored or () if name in self._controls and self._controls[name].has_switch]
        self.owe()

    async def arm(self, names: list[str]) -> None:
        """Before a sequence's first step. Raises StoreError."""
        self.armed = names
        await self._save()

    def disarm(self, *names: str) -> None:
        """Does not wait for the store, since the next switch-off must not."""
        if any(name in self.armed for name in names):
            self.armed = [name for name in self.armed if name not in names]
            self._tasks.start_soon(self._save_at_last)

    def owe(self, unanswered: Collection[str] = ()) -> None:
        """All that is armed is due. The `unanswered` were sent before, and may have worked."""
        if self.armed:
            self.owed = True
            self._tasks.start_soon(self._settle, unanswered)

    def warn(self, name: str, cause: str) -> None:
        self._tell(f"{name} MAY STILL BE ON ({cause})")

    def _tell(self, text: str) -> None:
        self._messages.emit(Message(Severity.CRITICAL, f"{text}, after a sequence that could not finish"))

    async def _save(self) -> None:
        await self._context.store.write(settings.put, self._connection.name, _KEY, self.armed)

    async def _save_at_last(self) -> None:
        """Or else a restart, however much later, would switch off what someone has switched on since."""
        told = False
        while True:
            try:
                return await self._save()
            except StoreError as error:
                if not told:
                    self._messages.emit(Message(Severity.WARNING, f"a restart now would repeat a switch-off: {error}"))
                told = True
                await anyio.sleep(RETRY_SAVING)

    async def _settle(self, unanswered: Collection[str]) -> None:
        for name in self.armed:
            await self._connection.health.status.until(lambda status: status.online)
            entry = Entry(
                user=self._context.local.user,
                application=self._context.local.application_uri,
                action="switch off",
                target=f"{self._connection.name}/{name}",
                outcome="requested",
            )
            await self._context.audit.commit(entry, urgent=True)
            outcome = "Good"
            try:
                await self._send_once(self._controls[name], name in unanswered)
                self._tell(f"{name} was switched off")
            except Failure as failure:
                outcome = str(failure)
                self.warn(name, outcome)
            self._context.audit.note(entry.concluded(outcome))
            self.disarm(name)
        self.owed = False

    async def _send_once(self, control: Control, may_be_off: bool) -> None:
        while True:
            await self._connection.health.status.until(lambda status: status.online)
            try:
                if not (may_be_off and await self._reports_off(control)):
                    await control.switch(on=False)
                return
            except Failure as failure:
                if failure.cause is not Cause.OFFLINE:
                    raise
            # Nothing was sent. One missed reply does that too, with no change of status to wait for.
            await anyio.sleep(RETRY_SENDING)

    async def _reports_off(self, control: Control) -> bool:
        try:
            async with self._connection.command(priority=Priority.SAFETY):
                return (await control.monitor.refresh()).on is False
        except Failure as failure:
            if failure.cause is Cause.OFFLINE:
                raise
            return False
