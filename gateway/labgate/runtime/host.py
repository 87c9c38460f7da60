"""Keeps one instrument going. After a bug in one of its tasks it is made anew, and no other instrument notices."""

import logging
from collections.abc import Callable

import anyio
from anyio.abc import TaskStatus

from labgate.config import InstrumentConfig
from labgate.links import Port
from labgate.runtime.commands.lock import Lock
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.observable import Live
from labgate.runtime.core.tasks import Tasks
from labgate.runtime.instrument import Instrument

log = logging.getLogger(__name__)

FIRST_BACKOFF, MAX_BACKOFF = 0.5, 60.0


class Host:
    instrument: Instrument

    def __init__(
        self,
        name: str,
        config: InstrumentConfig,
        port: Port,
        context: InstrumentContext,
        on_restart: Callable[[Instrument], None],
    ) -> None:
        self.port = port
        self.leaving, self.gone = anyio.Event(), Live(False)
        self._name, self._config, self._context, self._on_restart = name, config, context, on_restart
        self._equal, self._lock = config, Lock(context.lock_timeout)
        self._is_broken = False

    @property
    def may_leave(self) -> bool:
        return self._is_broken or self.instrument.is_at_rest

    def is_for(self, config: InstrumentConfig | None) -> bool:
        if config and config is not self._equal and config.means_the_same_as(self._equal):
            self._equal = config
        return config is self._equal

    async def keep(self, *, task_status: TaskStatus[None]) -> None:
        """Until it is told to leave. Only a failure of the first start is raised."""
        await self._live(task_status.started)
        backoff, clock = FIRST_BACKOFF, self._context.clock
        while not self.leaving.is_set():
            with anyio.move_on_after(backoff):
                await self.leaving.wait()
                break
            began = clock.now()
            try:
                await self._live(self._restarted)
            except Exception:
                log.exception("%s: it could not be restarted, and is tried again", self._name)
            backoff = FIRST_BACKOFF if clock.now() - began > MAX_BACKOFF else min(2 * backoff, MAX_BACKOFF)
        self.gone.set(True)

    def _restarted(self) -> None:
        if not self.leaving.is_set():
            log.info("%s: restarted", self._name)
            self._on_restart(self.instrument)

    async def _live(self, on_started: Callable[[], None]) -> None:
        """One life of the instrument, which ends with a bug or with leaving."""
        async with anyio.create_task_group() as group:
            tasks = Tasks(self._name, group)
            instrument = self._make(tasks)
            try:
                await instrument.start()
                self.instrument, self._is_broken = instrument, False
                on_started()
                if bug := await self._bug_or_leaving(tasks):
                    await self._break_down(bug)
                else:
                    await instrument.wind_down()
            finally:
                group.cancel_scope.cancel()
                instrument.close()

    async def _break_down(self, bug: BaseException) -> None:
        try:
            await self.instrument.break_down(bug, self.leaving)
        except Exception:
            log.exception("%s: it could not be wound down", self._name)
        self._is_broken = True

    def _make(self, tasks: Tasks) -> Instrument:
        handles = len(self.port.handles)
        try:
            return Instrument(self._name, self._config, self.port, self._context, tasks, self._lock)
        except Exception:
            for handle in self.port.handles[handles:]:  # That of a half-made instrument would keep a bus open for ever.
                self.port.release(handle)
            raise

    async def _bug_or_leaving(self, tasks: Tasks) -> BaseException | None:
        with anyio.CancelScope() as waiting:
            tasks.bug.watch(lambda _: waiting.cancel())
            if tasks.bug.value is None:
                await self.leaving.wait()
        return tasks.bug.value
