"""Keeps a courier for each destination of the mapping. A mapping with none loads no code for delivery."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

import anyio
from anyio.abc import TaskGroup

from labgate.config import MappingConfig
from labgate.runtime.attention import Item
from labgate.runtime.context import InstrumentContext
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
        self._changing = anyio.Lock(fast_acquire=True)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """To be entered before any result can be stored, so that a new destination misses none."""
        self._context.attention.sources.append(self._items)
        self._context.result_stored.watch(self._note_result)
        async with anyio.create_task_group() as self._tasks:
            await self._apply(self._mappings.value)
            self._tasks.start_soon(self._follow, self._mappings.value)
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
        return (item for each in list(self._couriers.values()) for item in each.items())

    def _note_result(self, _: None) -> None:
        for each in self._couriers.values():
            each.note_result()

    async def _follow(self, applied: MappingConfig) -> None:
        while True:
            if self._mappings.value is applied:
                await self._mappings.next(lambda _: True)
            try:
                await self._apply(mapping := self._mappings.value)
                applied = mapping
            except StoreError:
                await anyio.sleep(TRY_AGAIN)

    async def _apply(self, mapping: MappingConfig) -> None:
        async with self._changing:
            if new := [name for name in mapping.deliver if name not in self._couriers]:
                with suppress(StoreError):  # No result is stored either, and the courier saves its position later.
                    await self._store.write(deliveries.begin, new)
                for name in new:
                    self._couriers[name] = await self._courier_for(name)
            for name, courier in list(self._couriers.items()):
                config = mapping.deliver.get(name)
                if config is None or config != courier.config or courier.is_in_trouble:
                    await courier.stop()
                    if config:
                        courier.start(self._tasks, config)
                    else:
                        del self._couriers[name]

    async def _courier_for(self, name: str) -> "Courier":
        from labgate.delivery.courier import Courier

        read = self._store.read
        position = await read(deliveries.position, name) or deliveries.Position(await read(chain.length, "results"))
        return Courier(name, self._context, position, await read(deliveries.set_aside, name))
