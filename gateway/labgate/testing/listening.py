"""Keeps an instrument printing or scanning that a driver only listens to, and notes what becomes of it."""

import time
from collections.abc import Iterator, Sequence

import anyio

from labgate.runtime.capabilities.measuring.scanner import ScannerService
from labgate.runtime.instrument import Instrument
from labgate.sdk import Acquire, Records, Scanner
from labgate.sdk.records import USUAL_SILENCE
from labgate.sdk.simulation import Simulator
from labgate.store.records import Outcome, Variable
from labgate.testing.record import Record, Served

LEAST_PAUSE, GLANCE = 0.25, 0.05
_AS_IT_CAME = "Text"
"""A printout that is stored as text has any damage in it, as paper would."""


def listener_of(instrument: Instrument) -> str | None:
    """The capability that gets what comes unasked, if that is all that the driver does."""
    config = instrument.connection.config
    for name, kind in config.capabilities.items() if config.acquire is Acquire.PRINT else ():
        if issubclass(kind, Scanner) or (issubclass(kind, Records) and not is_asked_for(kind)):
            return name
    return None


def is_asked_for(kind: type) -> bool:
    return issubclass(kind, Records) and (kind.offers("start") or kind.offers("fetch"))


async def keep_sending(name: str, instrument: Instrument, simulator: Simulator, record: Record) -> None:
    """Each record gets the time that the first one took, since a silence may be what ends it."""
    send, seen, longest = simulator.controls().get("press_print", simulator.perform), set[str](), 0.0
    if scanner := instrument.handler(ScannerService):
        scanner.last_code.watch(lambda code: record.take_result(name, {"the code": ascii(code)}))
    while True:
        await anyio.sleep(LEAST_PAUSE)
        if not instrument.connection.verified:
            continue
        silence = getattr(instrument.connection.driver.capability(name), "silence", None) or USUAL_SILENCE
        await anyio.sleep(LEAST_PAUSE)  # What comes as a port opens is taken for the tail of something.
        send()
        before, sent_at = record.answers[name], time.monotonic()
        while record.answers[name] == before and time.monotonic() < sent_at + (2 * longest or silence + 2):
            await anyio.sleep(GLANCE)
            for run_id in [each for each in instrument.runs.results.listed.value if each not in seen]:
                seen.add(run_id)
                if result := await instrument.runs.results.get(run_id):
                    samples = {"the sample": ascii([each.id for each in result.start.samples])}
                    is_sound = result.outcome is Outcome.COMPLETED
                    record.take_result(name, samples | dict(_served(result.variables)) if is_sound else None)
        if not longest and record.answers[name] > before:
            longest = time.monotonic() - sent_at


def _served(variables: Sequence[Variable], path: str = "") -> Iterator[tuple[str, Served]]:
    for each in variables:
        if each.value is None:
            yield from _served(each.members, f"{path}{each.name}/")
        elif each.name != _AS_IT_CAME:
            yield path + each.name, ascii(each.value) if each.number is None else each.number
