"""Makes the procedure for each way in which a carried run comes about: a blob, a recipe, the panel, or a crash."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import anyio

from labgate.runtime.capabilities.programs.device_run import DeviceRun
from labgate.runtime.capabilities.programs.monitor import Observation, ProgramMonitor
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.blob_check import read_blob
from labgate.runtime.runs.manager import RunManager
from labgate.runtime.runs.run import Abandoned, Procedure
from labgate.runtime.runs.templates import LOCAL, Offer, Templates, built_in, property_value
from labgate.sdk import BadProgram, Plan, Recipe, RunState
from labgate.store.records import KeyValue, OpenRun
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

CHECK_TIMEOUT = 60.0


class Library:
    def __init__(self, monitor: ProgramMonitor, runs: RunManager, templates: Templates) -> None:
        self._monitor, self._runs, self._results, self._templates = monitor, runs, runs.results, templates
        self.offers = [
            Offer(built_in(name, recipe.description), partial(self._compose, recipe), recipe.properties)
            for name, recipe in monitor.kind.recipes.items()
        ]
        monitor.on_panel_start = self._follow_panel_start
        monitor.observation.watch(self._trust_run_state)
        self._trust_run_state(monitor.observation.value)

    async def plan(self, blob: bytes) -> Plan:
        try:
            with anyio.fail_after(CHECK_TIMEOUT), _checking():
                return await read_blob(self._monitor.kind.check, blob)
        except TimeoutError:
            raise Failure(Cause.DEVICE_FAULT, "the driver did not finish checking the program") from None

    async def read(self, blob: bytes) -> DeviceRun:
        kind = self._monitor.kind
        return DeviceRun(
            self._monitor, self._results, await self.plan(blob), NewFile(kind.file_name, kind.mime_type, blob)
        )

    async def after_crash(self, left: OpenRun) -> Procedure:
        start = left.start
        procedure: Procedure
        try:
            if start.template.id == LOCAL.id:
                procedure = DeviceRun(self._monitor, self._results, None)
            elif start.program:
                procedure = await self._templates.procedure_for(
                    await self._results.read(start.program, 0, start.program.size)
                )
            else:
                _, procedure = await self._templates.prepare(start.template.id, start.properties)
        except Failure:  # The driver has changed since.
            return Abandoned(left)
        return procedure.resumed(left)

    def _follow_panel_start(self, before: RunState | None) -> None:
        procedure = DeviceRun(self._monitor, self._results, None)
        procedure.attach(before)
        self._runs.start_local(procedure)

    def _trust_run_state(self, observation: Observation) -> None:
        """An instrument that runs programs can start or stop unseen, so its state is known only while it is heard."""
        self._runs.unit.trust(observation.state is not None)
        self._runs.running.trust(observation.state is not None)

    def _compose(self, recipe: Recipe, properties: Sequence[KeyValue]) -> DeviceRun:
        given = {key: value for key in recipe.properties if (value := property_value(properties, key))}
        with _checking():
            plan = self._monitor.kind.check(recipe.compose(given))
        return DeviceRun(self._monitor, self._results, plan)


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except BadProgram as error:
        raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
    except Failure:
        raise
    except Exception as error:
        log.exception("a driver failed to check a program")
        raise Failure(Cause.DEVICE_FAULT, f"the driver failed to check the program: {error!r}") from None
