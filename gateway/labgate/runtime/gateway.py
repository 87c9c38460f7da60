"""All instruments of a mapping, for as long as the service runs. A new mapping touches only those that it changes."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from functools import cache

import anyio
from anyio.abc import TaskGroup

from labgate.accounts import local_user
from labgate.config import InstrumentConfig, MappingConfig
from labgate.config.sharing import clash
from labgate.links import Observer, Port
from labgate.runtime import leftovers
from labgate.runtime.alarms.condition import checked_comment
from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.concerns import concerns_of, unpaid_debts
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live, Signal
from labgate.runtime.history.recorder import History
from labgate.runtime.host import Host
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.results import LISTED, MAX_PAGE, beyond_the_end
from labgate.runtime.supervision.block_guard import interrupting_stalls
from labgate.security import Role
from labgate.store import Database, StoreError, chain, results

log = logging.getLogger(__name__)

_LOOK_AGAIN, _TRY_AGAIN = 0.05, 5.0


class Gateway:
    def __init__(
        self,
        mapping: MappingConfig,
        store: Database,
        audit: Audit,
        review_callers: Callable[[], Awaitable[None]],
        application_uri: str,
        trace: Callable[[str], Observer] | None = None,
    ) -> None:
        """`trace` makes an observer for each port, from the name of the first instrument on it."""
        self.instruments: Live[dict[str, Instrument]] = Live({})
        """One that is being changed stays, offline, until its successor is ready."""
        self._wanted = Live(mapping.instruments)
        self._tried = anyio.Event()
        self._history = history = History(store, mapping.state_dir, mapping.history)
        local = Caller(local_user(), application_uri, Role.OPERATOR)
        self.context = InstrumentContext(store, audit, history, local, mapping.server.lock_timeout, review_callers)
        self.context.debts.entries = mapping.instruments
        context = self.context
        context.attention.sources.append(self._concerns)
        own = Dispatcher(
            "Gateway", Lock(0), Signal(), audit, context.arrivals, context.clock, context.lag, review_callers
        )
        self.acknowledge = Command(own, "acknowledge", self._acknowledge, Lane.TASKS, obeys_lock=False)
        self._trace = cache(trace) if trace else None
        self._hosts: dict[str, Host] = {}
        self._told: set[str] = set()
        self._unfit: set[str] = set()

    @property
    def listed(self) -> list[Instrument]:
        return list(self.instruments.value.values())

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        hosts = self._hosts.values()
        with interrupting_stalls(lambda: [each.instrument.connection for each in hosts], self.context.lag):
            async with anyio.create_task_group() as recording:
                recording.start_soon(self._history.keep)
                await self.context.attention.load()
                recording.start_soon(self.context.attention.keep)
                async with anyio.create_task_group() as hosting:
                    await self.context.debts.load()
                    await leftovers.close_stray_runs(self.context)
                    await leftovers.close_stray_alarms(self.context)
                    leftovers.tell_stray_debts(self.context)
                    await self._start_missing(hosting, self._wanted.value)
                    async with anyio.create_task_group() as following:
                        following.start_soon(leftovers.tell_unheard_debts, self.context, self.instruments)
                        following.start_soon(self._follow, hosting, self._wanted.value)
                        yield
                        following.cancel_scope.cancel()
                    for host in self._hosts.values():
                        host.leaving.set()
                leftovers.tell_debts_at_stop(self.context)
                recording.cancel_scope.cancel()

    async def results_after(self, seq: int, count: int) -> tuple[list[tuple[str, str]], int]:
        """The instrument and run id of the next ones, and the sequence number to go on from."""
        rows = await self.context.store.read(results.ids_after, seq, min(count or LISTED, MAX_PAGE))
        if not rows and (refusal := beyond_the_end(seq, await self.context.store.read(chain.length, "results"))):
            raise Failure(Cause.OUT_OF_RANGE, refusal)
        return [(instrument, run_id) for _, instrument, run_id in rows], rows[-1][0] if rows else seq

    def _concerns(self) -> Iterator[Item]:
        for instrument in self.listed:
            yield from concerns_of(instrument)
        yield from unpaid_debts(self.context.debts, self.instruments.value)
        for name in self._unfit:
            cause, remedy = "it is left out, for a bug in labgate or in its driver", "See the log, and reload again"
            yield Item(Entry("reload", name, Severity.ERROR, cause, remedy, means_harm=True))

    async def _acknowledge(self, ticket: Ticket, entry_id: str, comment: str) -> None:
        await self.context.attention.acknowledge(ticket.caller, entry_id, checked_comment(comment))

    def reconfigure(self, configs: dict[str, InstrumentConfig]) -> anyio.Event:
        """The event is set once each change is made, or has to wait for a run or for the store."""
        self._told.clear()
        self._unfit.clear()
        self._tried = anyio.Event()
        self._wanted.set(configs)
        return self._tried

    async def _follow(self, hosting: TaskGroup, reached: dict[str, InstrumentConfig]) -> None:
        while True:
            if self._wanted.value is reached:
                await self._wanted.next(lambda _: True)
            wanted, tried, pause = self._wanted.value, self._tried, _LOOK_AGAIN
            try:
                if await self._step(hosting, wanted):
                    reached = wanted
                    log.info("reloaded: %d instrument%s", len(self._hosts), "s" * (len(self._hosts) != 1))
            except* StoreError as errors:
                self._tell_once(f"the reload waits: {errors.exceptions[0]}")
                pause = _TRY_AGAIN
            tried.set()
            if reached is not wanted:
                await anyio.sleep(pause)

    async def _step(self, hosting: TaskGroup, wanted: dict[str, InstrumentConfig]) -> bool:
        """Makes the changes that disturb no run. True if none is left."""
        outdated = {name: host for name, host in self._hosts.items() if not host.is_for(wanted.get(name))}
        waiting = {name for name, host in outdated.items() if not host.may_leave}
        for name in waiting:
            self._tell_once(f"{name}: its change waits for the run or command to end")
        changing = {name: each for name, each in wanted.items() if name in outdated or name not in self._hosts}
        while behind := {
            name
            for name in changing.keys() - waiting
            if any(clash(changing[name], outdated[each].instrument.config, each) for each in waiting & outdated.keys())
        }:
            waiting |= behind
            for name in behind:
                self._tell_once(f"{name}: its change waits for {changing[name].link} to be free")
        leaving = [self._hosts.pop(name) for name in outdated.keys() - waiting]
        for host in leaving:
            host.instrument.retire(wanted.get(host.instrument.name))
            host.leaving.set()
        for host in leaving:
            await host.gone.until(bool)
        self.context.debts.entries = wanted | {name: host.instrument.config for name, host in self._hosts.items()}
        if leaving:
            await leftovers.close_stray_alarms(self.context)
        before = self.instruments.value
        ready = {name: each for name, each in wanted.items() if name not in waiting | self._unfit}
        await self._start_missing(hosting, ready, may_skip=True)
        for name in before | self.instruments.value:
            old, new = before.get(name), self.instruments.value.get(name)
            if old is not new:
                log.info("%s: %s", name, "changed" if old and new else "added" if new else "removed; its records stay")
        return not waiting

    async def _start_missing(
        self, hosting: TaskGroup, configs: dict[str, InstrumentConfig], *, may_skip: bool = False
    ) -> None:
        """Side by side. One after another, each would wait for the store while the earlier ones keep the loop busy."""
        ports = {each.instrument.config.port_identity: each.port for each in self._hosts.values()}
        failures: list[BaseException] = []

        async def start(name: str) -> None:
            try:
                await self._start(hosting, name, configs[name], ports)
            except* StoreError as errors:
                failures.append(errors)
            except* Exception as errors:
                if may_skip:
                    self._unfit.add(name)
                    log.exception("%s: left out until the next reload, for a bug in labgate or in its driver", name)
                else:
                    failures.append(errors)

        try:
            async with anyio.create_task_group() as starting:
                for name in (each for each in configs if each not in self._hosts):
                    starting.start_soon(start, name)
        finally:
            names = [name for name in self._wanted.value | self._hosts if name in self._hosts]
            self.instruments.update({name: self._hosts[name].instrument for name in names})
        if failures:
            raise failures[0]

    async def _start(self, hosting: TaskGroup, name: str, config: InstrumentConfig, ports: dict[object, Port]) -> None:
        identity = config.port_identity
        if identity not in ports:
            ports[identity] = config.make_port(self.context.intake)
            ports[identity].observers += [self._trace(name)] if self._trace else []
        host = Host(name, config, ports[identity], self.context, self._replace)
        await hosting.start(host.keep)
        self._hosts[name] = host

    def _replace(self, instrument: Instrument) -> None:
        self.instruments.set(self.instruments.value | {instrument.name: instrument})

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            log.info("%s", text)
