"""Remembers which instrument a mapping entry has reached, also across restarts, and tells when it is another."""

import hashlib
from contextlib import suppress
from urllib.parse import quote

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.identity import InstrumentIdentity
from labgate.store import StoreError, settings
from labgate.store.audit import Entry

_KEY = "identity"
_URI_PREFIX, _LONGEST_URI = "urn:labgate:instrument", 255


class IdentityKeeper:
    def __init__(self, services: Services) -> None:
        self._services, self._connection, self._context = services, services.connection, services.context
        self._connection.recognition.on_change = self._take

    async def load(self) -> None:
        stored = await self._context.store.read(settings.get, self._connection.name, _KEY, InstrumentIdentity)
        self._connection.recognition.identity = stored or InstrumentIdentity()

    def _take(self, before: InstrumentIdentity, now: InstrumentIdentity) -> None:
        self._services.tasks.start_soon(self._save, now)
        if not now.differs_from(before):
            return
        config, local = self._connection.config, self._context.local
        change = f"the instrument on {config.link} has changed from {before} to {now}"
        advice = "" if config.serial_number else ". To refuse another, set `serial_number` in the mapping"
        self._services.messages.emit(Message(Severity.WARNING, change + advice))
        entry = Entry(
            user=local.user,
            application=local.application_uri,
            action="identity changed",
            target=self._connection.name,
            outcome=change,
        )
        self._context.audit.note_sparingly("changes of identity", entry)
        if not config.serial_number:  # With that, the other is never spoken to, and the right one may come back.
            self._services.runs.abandon(change)

    async def _save(self, identity: InstrumentIdentity) -> None:
        with suppress(StoreError):  # At worst, the change is told again after a restart.
            await self._context.store.write(settings.put, self._connection.name, _KEY, identity)


def product_instance_uri(connection: Connection) -> str:
    """What an asset register knows it by, under any name and on any gateway. Empty while it has no serial number."""
    known, earlier = InstrumentIdentity.of(connection.nameplate.value), connection.identity
    if not known.serial_number:
        return ""
    if earlier.serial_number == known.serial_number:
        known = known.completed_by(earlier)
    parts = known.manufacturer or connection.config.driver.name, known.model, known.serial_number
    uri = ":".join([_URI_PREFIX, *(quote(each, safe="", errors="replace") for each in parts)])
    return uri if len(uri) <= _LONGEST_URI else f"{_URI_PREFIX}:{hashlib.sha256(uri.encode()).hexdigest()}"
