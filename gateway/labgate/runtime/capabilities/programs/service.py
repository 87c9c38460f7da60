"""An instrument that runs programs by itself. A run comes from a blob, a recipe, the panel, or before a crash."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import partial

import anyio

from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.capabilities.programs.device_run import DeviceRun
from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Reading
from labgate.runtime.core.variable import ProcessVariable, Usage, if_possible
from labgate.runtime.runs.blob_check import read_blob
from labgate.runtime.runs.run import Abandoned, Procedure
from labgate.runtime.runs.templates import LOCAL, Offer, built_in, property_value
from labgate.sdk import Activity, BadProgram, Plan, Recipe, RunState
from labgate.store.records import KeyValue, OpenRun
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

CHECK_TIMEOUT = 60.0


class ProgramService(Handler):
    sole_role = "program runner"

    def __init__(self, names: Sequence[str], services: Services) -> None:
        self.monitor = monitor = ProgramMonitor(names[0], services.connection, services.messages)
        self._runs, self._results, self._templates = services.runs, services.runs.results, services.templates
        self._context = services.context
        self.offers = [
            Offer(built_in(name, recipe.description), partial(self._compose, recipe), recipe.properties)
            for name, recipe in monitor.kind.recipes.items()
        ]
        self.read_program, self.can_hold = self._read, monitor.kind.offers("hold")
        variable = partial(ProcessVariable, feed=monitor.reading, capability=monitor.name)
        activities = tuple(each.value for each in Activity)
        self.variables = [
            *(variable(name, unit, pick=partial(_value, name, unit)) for name, unit in monitor.kind.values.items()),
            variable(f"{monitor.name} activity", "", pick=_activity, states=activities, usage=Usage.DETAIL),
        ]
        monitor.on_panel_start = self._follow_panel_start
        monitor.reading.watch(self._trust_run_state)
        self._trust_run_state(monitor.reading.value)

    async def plan(self, blob: bytes) -> Plan:
        began = self._context.clock.now()
        try:
            with anyio.fail_after(CHECK_TIMEOUT), _checking():
                return await read_blob(self.monitor.kind.check, blob)
        except TimeoutError:
            if self._context.lag.was_held_up_since(began):
                raise Failure(Cause.TOO_OLD, "the gateway was held up while it checked the program") from None
            raise Failure(Cause.DEVICE_FAULT, "the driver did not finish checking the program") from None

    async def _read(self, blob: bytes, properties: object = None) -> DeviceRun:
        kind = self.monitor.kind
        return DeviceRun(
            self.monitor, self._results, await self.plan(blob), NewFile(kind.file_name, kind.mime_type, blob)
        )

    async def after_crash(self, left: OpenRun) -> Procedure:
        start = left.start
        procedure: Procedure
        try:
            if start.template.id == LOCAL.id:
                procedure = DeviceRun(self.monitor, self._results, None)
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
        procedure = DeviceRun(self.monitor, self._results, None)
        procedure.attach(before)
        self._runs.start_local(procedure)

    def _trust_run_state(self, reading: Reading[RunState]) -> None:
        """An instrument that runs programs can start or stop unseen, so its state is known only while it is heard."""
        self._runs.unit.trust(reading.value is not None)
        self._runs.running.trust(reading.value is not None)

    def _compose(self, recipe: Recipe, properties: Sequence[KeyValue]) -> DeviceRun:
        given = {key: value for key in recipe.properties if (value := property_value(properties, key))}
        with _checking():
            plan = self.monitor.kind.check(recipe.compose(given))
        return DeviceRun(self.monitor, self._results, plan)


def _value(name: str, unit: str, reading: Reading[RunState]) -> Reading[Decimal]:
    number = reading.value.values.get(name) if reading.value else None
    return reading.part(None if number is None else if_possible(number, unit))


def _activity(reading: Reading[RunState]) -> Reading[Decimal]:
    return reading.part(Decimal(list(Activity).index(reading.value.activity)) if reading.value else None)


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
