"""What a site calls an instrument, and where it keeps it. Each change is committed before it shows."""

from dataclasses import dataclass, replace

from labgate.config.instrument import MAX_TAG_CHARACTERS
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live
from labgate.store import settings

_KEY = "tags"


@dataclass(frozen=True)
class Written:
    """None where no client has written, so that the mapping still counts."""

    asset_id: str | None = None
    component_name: str | None = None
    location: str | None = None
    hierarchical_location: str | None = None
    operational_location: str | None = None


class Tags:
    def __init__(self, services: Services) -> None:
        self._name, self._store, config = services.connection.name, services.context.store, services.connection.config
        self._first = Written(config.asset_id, self._name, config.location, config.location, config.location)
        self.written = Live(Written())
        self.write = Command(services.dispatcher, "changing a tag", self._write, Lane.TAGS, wording=_change_of)

    def __getitem__(self, tag: str) -> str:
        text: str | None = getattr(self.written.value, tag)
        return getattr(self._first, tag) if text is None else text

    async def load(self) -> None:
        stored = await self._store.read(settings.get, self._name, _KEY, Written)
        self.written.set(stored or Written())

    async def _write(self, ticket: Ticket, tag: str, text: str) -> None:
        if len(text) > MAX_TAG_CHARACTERS:
            raise Failure(Cause.OUT_OF_RANGE, f"it can have up to {MAX_TAG_CHARACTERS} characters")
        changed = replace(self.written.value, **{tag: text})
        await self._store.write(settings.put, self._name, _KEY, changed)
        self.written.set(changed)


def _change_of(tag: str, *_: object) -> str:
    return f"changing the {tag.replace('_', ' ')}"
