"""Keeps a courier for each destination of the mapping. A mapping with none loads no code for delivery."""

from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from operator import is_not
from typing import TYPE_CHECKING

import anyio
from anyio.abc import TaskGroup

from labgate.config import MappingConfig
from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Severity
from labgate.runtime.core.observable import Live
from labgate.store import StoreError, chain, deliveries

if TYPE_CHECKING:
    from labgate.delivery.courier import Courier

TRY_AGAIN = 5.0


class Delivering:
    _tasks: TaskGroup

    def __init__(self, context: InstrumentContext, mappings: Live[MappingConfig]) -> None:
        self._context, self._store, self._mappings = context, context.store, mappings
        self._couriers: dict[str, Courier] = {}
        self._abandoned: dict[str, int] = {}
        self._is_enrolled = False
        self._changing = anyio.Lock(fast_acquire=True)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """To be entered before any result can be stored, so that a new destination misses none."""
        self._context.attention.sources.append(self._items)
        self._context.result_stored.watch(self._note_result)
        async with anyio.create_task_group() as self._tasks:
            await self._apply(mapping := self._mappings.value)
            self._tasks.start_soon(self._follow, mapping)
            yield
            self._tasks.cancel_scope.cancel()

    def backlog(self) -> dict[str, int]:
        return {name: len(each.waiting) for name, each in self._couriers.items()}

    async def replay(self, user: str, name: str, after: int) -> tuple[int, bool]:
        """Returns the new position, and whether the destination is served."""
        async with self._changing:
            if not (courier := self._couriers.get(name)) or not (config := courier.config):
                return await self._store.write(deliveries.rewind, name, after, user), False
            await courier.stop()
            try:
                seq = await self._store.write(deliveries.rewind, name, after, user)
                courier.rewind(seq)
            finally:
                courier.start(self._tasks, config)
            return seq, True

    def _items(self) -> Iterator[Item]:
        for courier in list(self._couriers.values()):
            yield from courier.items()
        for name, seq in self._abandoned.items():
            cause = f"the destination {name} has left the mapping, and may lack results after seq {seq}"
            remedy = f"If it has a new name, use `labgate deliver replay` with --after {seq}. Then acknowledge this"
            entry = Entry("undelivered", "", Severity.WARNING, cause, remedy, name, means_harm=True)
            yield Item(entry, partial(self._write_off, name))

    async def _write_off(self, name: str, caller: Caller, comment: str) -> None:
        async with self._changing:
            if name in self._abandoned:
                await self._store.write(deliveries.write_off, name)
                del self._abandoned[name]

    def _note_result(self, _: None) -> None:
        for each in self._couriers.values():
            each.note_result()

    async def _follow(self, applied: MappingConfig) -> None:
        while True:
            with anyio.move_on_after(None if self._is_enrolled else TRY_AGAIN):
                await self._mappings.until(partial(is_not, applied))
            mapping = self._mappings.value
            try:
                await self._apply(mapping, is_reload=mapping is not applied)
                applied = mapping
            except StoreError:
                await anyio.sleep(TRY_AGAIN)

    async def _apply(self, mapping: MappingConfig, is_reload: bool = False) -> None:
        """A reload makes a courier that is in trouble try at once."""
        async with self._changing:
            for name, courier in list(self._couriers.items()):
                if mapping.deliver.get(name) != courier.config or (is_reload and courier.is_in_trouble):
                    await courier.stop()
                if name not in mapping.deliver:
                    await courier.save()
                    del self._couriers[name]
            self._is_enrolled = await self._enrol(mapping.deliver)
            for name, config in mapping.deliver.items():
                courier = self._couriers[name] = self._couriers.get(name) or await self._courier_for(name)
                if not courier.config:
                    courier.start(self._tasks, config)

    async def _enrol(self, names: Collection[str]) -> bool:
        """A store that refuses this takes no result either, and holds up no delivery."""
        try:
            if names or await self._store.read(deliveries.names):
                await self._store.write(deliveries.enrol, names)
                self._abandoned = await self._store.read(deliveries.abandoned)
        except StoreError:
            return False
        return True

    async def _courier_for(self, name: str) -> "Courier":
        from labgate.delivery.courier import Courier

        read = self._store.read
        position = await read(deliveries.position, name) or deliveries.Position(await read(chain.length, "results"))
        return Courier(name, self._context, replace(position, left_at=None), await read(deliveries.set_aside, name))
