"""Turns blobs, and the properties of a driver's built-in templates, into procedures."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import anyio

from labgate.runtime.failures import Cause, Failure
from labgate.runtime.programs.carried import Carried
from labgate.runtime.programs.monitor import ProgramMonitor
from labgate.runtime.results import Results
from labgate.runtime.templates import Offer, built_in, property_value
from labgate.sdk import BadProgram, Plan, Recipe
from labgate.store.records import KeyValue
from labgate.store.results import NewFile

log = logging.getLogger(__name__)

CHECK_TIMEOUT = 60.0


class Library:
    def __init__(self, monitor: ProgramMonitor, results: Results) -> None:
        self._monitor, self._results = monitor, results
        self.offers = [
            Offer(built_in(name, recipe.description), partial(self._compose, recipe), recipe.properties)
            for name, recipe in monitor.kind.recipes.items()
        ]

    async def read(self, blob: bytes) -> Carried:
        kind = self._monitor.kind
        try:
            with anyio.fail_after(CHECK_TIMEOUT):
                plan = await anyio.to_thread.run_sync(_checked, lambda: kind.check(blob), abandon_on_cancel=True)
        except TimeoutError:
            raise Failure(Cause.DEVICE_FAULT, "the driver did not finish checking the program") from None
        return Carried(self._monitor, self._results, plan, NewFile(kind.file_name, kind.mime_type, blob))

    def local(self) -> Carried:
        return Carried(self._monitor, self._results, None)

    def _compose(self, recipe: Recipe, properties: Sequence[KeyValue]) -> Carried:
        given = {key: value for key in recipe.properties if (value := property_value(properties, key))}
        return Carried(self._monitor, self._results, _checked(lambda: self._monitor.kind.check(recipe.compose(given))))


def _checked(check: Callable[[], Plan]) -> Plan:
    try:
        return check()
    except BadProgram as error:
        raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
    except Exception as error:
        log.exception("a driver failed to check a program")
        raise Failure(Cause.DEVICE_FAULT, f"the driver failed to check the program: {error!r}") from None
