"""Shows the attention list to a courier for each recipient of the mapping, and stores what they know."""

import logging
from dataclasses import dataclass
from functools import partial

import anyio
from anyio.abc import TaskGroup

from labgate.config import MappingConfig
from labgate.delivery.notify.courier import KIND, Courier
from labgate.delivery.notify.news import Memory
from labgate.delivery.notify.recipients import Recipient, recipients_of
from labgate.runtime.attention import Attention, Entry
from labgate.runtime.core.clock import Clock
from labgate.runtime.core.observable import Live
from labgate.store import Database, StoreError, settings

log = logging.getLogger(__name__)

_KEY = "notify"
LOOK_EVERY, TRY_AGAIN = 0.5, 5.0


@dataclass(frozen=True)
class _Stored:
    channel: str
    key: str
    memory: Memory


class Notifier:
    """Nothing that it sends waits for the store, whose trouble is among the things to tell."""

    def __init__(self, mappings: Live[MappingConfig], attention: Attention, store: Database, clock: Clock) -> None:
        self._mappings, self._attention, self._store, self._clock = mappings, attention, store, clock
        self._couriers: list[Courier] = []
        self._saved: tuple[_Stored, ...] = ()
        self._state: Live[tuple[_Stored, ...]] = Live(self._saved)

    async def keep(self, stopping: anyio.Event) -> None:
        """It looks no more once the service is stopping, when every instrument seems to be lost."""
        try:
            stored = await self._store.read(settings.get, settings.GATEWAY, _KEY, tuple[_Stored, ...])
            self._saved = stored or ()
        except StoreError as error:
            log.warning("messages that were sent before this start may be sent again: %s", error)
        self._state.set(self._saved)
        self._attention.sources.append(lambda: [each for courier in self._couriers for each in courier.items])
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._keep_saved)
                await self._watch(tasks, stopping)
                tasks.cancel_scope.cancel()
        finally:
            await self._save()

    async def _watch(self, tasks: TaskGroup, stopping: anyio.Event) -> None:
        mapping, has_failed = None, False
        try:
            while not stopping.is_set():
                if mapping is not self._mappings.value:
                    mapping = self._mappings.value
                    self._employ(tasks, recipients_of(mapping.notify))
                try:
                    self._look(mapping)
                except Exception:  # A bug in one source of entries must not end the service.
                    if not has_failed:
                        log.exception("no messages are sent while the attention list cannot be read")
                    has_failed = True
                with anyio.move_on_after(LOOK_EVERY):
                    await stopping.wait()
        finally:
            for each in self._couriers:
                each.dismiss()

    def _employ(self, tasks: TaskGroup, wanted: dict[str, list[Recipient]]) -> None:
        """A URL that takes the place of another goes on where that one was, as after a change of password."""
        keys = {(channel, each.key) for channel, recipients in wanted.items() for each in recipients}
        stored = {(each.channel, each.key): each for each in self._state.value}
        left = [each for key, each in stored.items() if key not in keys]
        before, self._couriers = {(each.channel, each.recipient.key): each for each in self._couriers}, []
        for channel, recipient in ((name, each) for name in wanted for each in wanted[name]):
            if not (courier := before.pop((channel, recipient.key), None)):
                past = stored.get((channel, recipient.key)) or _take(left, channel, recipient.key)
                courier = Courier(channel, recipient, past.memory if past else Memory(), self._clock)
                courier.has_sent.watch(lambda _: self._note_state())
                tasks.start_soon(courier.keep)
            courier.recipient = recipient
            self._couriers.append(courier)
        for courier in before.values():
            courier.dismiss()
        for each in left:
            if each.memory.waiting:
                log.warning("a recipient has left %s, and the messages that waited for it are dropped", each.channel)

    def _look(self, mapping: MappingConfig) -> None:
        entries = self._attention.entries if self._couriers else []
        for courier in self._couriers:
            wanted = (each for each in entries if _is_for(mapping, courier.channel, each))
            severity = mapping.notify[courier.channel].severity
            is_watched = partial(_is_watched, mapping, courier.channel)
            courier.ledger.see(wanted, severity, is_watched, self._clock.now(), self._clock.date())
            courier.looked.emit(None)
        self._note_state()

    def _note_state(self) -> None:
        self._state.update(tuple(_Stored(it.channel, it.recipient.key, it.ledger.memory) for it in self._couriers))

    async def _keep_saved(self) -> None:
        while True:
            await self._state.until(lambda state: state != self._saved)
            if not await self._save():
                await anyio.sleep(TRY_AGAIN)

    async def _save(self) -> bool:
        if (state := self._state.value) != self._saved:
            try:
                await self._store.write(settings.put, settings.GATEWAY, _KEY, state)
            except StoreError:
                return False
            self._saved = state
        return True


def _take(left: list[_Stored], channel: str, key: str) -> _Stored | None:
    """That of the same URL in a channel that was renamed, or else that of another URL in the same channel."""
    fits = [each for each in left if each.key == key] or [each for each in left if each.channel == channel]
    return left.pop(left.index(fits[0])) if fits else None


def _is_for(mapping: MappingConfig, channel: str, entry: Entry) -> bool:
    """The gateway's own trouble concerns every instrument. A channel is not told that it fails."""
    if entry.kind == KIND:
        return entry.subject.partition("/")[0] != channel
    chosen = mapping.notify[channel].instruments
    return not (chosen and entry.instrument) or entry.instrument in chosen


def _is_watched(mapping: MappingConfig, channel: str, entry: Entry) -> bool:
    """A freezer that is taken out of the mapping has not become cold."""
    if not entry.instrument:
        return True
    config = mapping.instruments.get(entry.instrument)
    if config is None or not _is_for(mapping, channel, entry):
        return False
    return entry.kind != "alarm" or entry.subject.removesuffix("/deviation") in config.alarms
