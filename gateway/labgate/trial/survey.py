"""Identifies an instrument and reads each capability once, whatever is at the other end."""

import time
import traceback
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import fields, replace
from functools import partial
from typing import Any, Protocol

import anyio

from labgate.config import InstrumentConfig
from labgate.runtime.supervision.connection import DRAIN_AFTER_CONNECT, DRAIN_AFTER_TIMEOUT, DRIVER_DEADLINE
from labgate.runtime.supervision.driver_host import LONGEST_CALL
from labgate.sdk import InstrumentError, LineLink, Mass, NoReading, NoReply, ProgramRunner, Refused, Scale, Setup
from labgate.sdk.errors import LinkDown, Unsupported
from labgate.trial.readers import Occasion, Said, reader_for
from labgate.trial.transcripts import ERROR, FAULT, VALUE, Step, one_line

CONNECT, IDENTIFY, IDENTIFY_AGAIN, ALARMS = "(connect)", "(identify)", "(identify again)", "(alarms)"


class Counterpart(Protocol):
    """An instrument on a link, or a transcript of one."""

    link: LineLink

    def during(self, step: Step) -> AbstractAsyncContextManager[None]:
        """Gives the step its bytes."""


def setup_for(config: InstrumentConfig) -> Setup:
    """A check for a repeated reply depends on the time, so it would not replay. Here each reply is seen anyway."""
    return replace(config.setup, replies_can_repeat=False)


class Survey:
    def __init__(
        self, config: InstrumentConfig, counterpart: Counterpart, patience: float, show: Callable[[Step], None]
    ) -> None:
        self.steps: list[Step] = []
        self.unparsed = ""
        """The last frame that nothing understood."""
        self._config, self._counterpart, self._link, self._show = config, counterpart, counterpart.link, show
        self._occasion = Occasion(config.acquire.sends, patience)
        self._capabilities: dict[str, Any] = {}
        self._deadline = anyio.CancelScope()
        self._link.listener, self._link.on_fragment = self._hear, self._hear_fragment
        self._link.on_long_wait = self._allow_long_wait

    async def run(self) -> None:
        """As in the service, nothing more is sent to what does not answer when it is identified."""
        if await self._take(CONNECT, self._connect):
            return
        error = await self._take(IDENTIFY, self._identify) if self._occasion.may_send else None
        if isinstance(error, NoReply):
            return
        self._link.cycle_began = time.monotonic()
        scales = {name: each for name, each in self._capabilities.items() if isinstance(each, Scale)}
        # A balance that is only listened to tells its weight, and would have to be asked for all else.
        for name, capability in (scales if scales and not self._occasion.may_send else self._capabilities).items():
            is_out_of_step = error and not isinstance(error, Refused | LinkDown)
            if is_out_of_step and self._occasion.may_send:
                error = await self._take(IDENTIFY_AGAIN, self._identify_again)
            if isinstance(error, LinkDown):
                return
            error = await self._take(name, partial(reader_for(type(capability)), capability, self._occasion))
        if self._config.driver.alarms and self._occasion.may_send and not isinstance(error, LinkDown):
            await self._take(ALARMS, self._alarms)

    async def _take(self, title: str, read: Callable[[], AsyncIterator[Said] | Awaitable[None]]) -> Exception | None:
        step = Step(one_line(title))
        seconds = DRIVER_DEADLINE + self._occasion.patience + LONGEST_CALL * self._config.gap
        async with self._counterpart.during(step):
            try:
                with anyio.move_on_after(seconds) as self._deadline:
                    if isinstance(work := read(), Awaitable):
                        await work
                    else:
                        async for said in work:
                            step.outcome.append(_in_words(said))
                if self._deadline.cancelled_caught:
                    raise TimeoutError(f"it did not return in {seconds:g} s")
            except Unsupported as lack:
                step.outcome.append(_in_words(Said("not on this model", str(lack))))
            except Exception as error:
                step.error = error
                step.outcome.append(_failure(error))
        self.steps.append(step)
        self._show(step)
        return step.error

    async def _connect(self) -> None:
        self._capabilities = {name: kind(self._link) for name, kind in self._config.capabilities.items()}
        await anyio.sleep(DRAIN_AFTER_CONNECT)
        if self._link.fragment.strip() and not self._occasion.may_send:
            self._link.skip_frame()
        self._forget_fragment(DRAIN_AFTER_CONNECT)

    async def _identify(self) -> AsyncIterator[Said]:
        nameplate = await self._config.driver.identify(self._link)
        for key in fields(nameplate):
            if value := getattr(nameplate, key.name):
                text = f"{value.value:f} {value.unit}" if isinstance(value, Mass) else value
                yield Said(key.name.replace("_", " "), text)

    async def _alarms(self) -> AsyncIterator[Said]:
        assert self._config.driver.alarms
        yield Said("", await self._config.driver.alarms(self._link) or "none")

    async def _identify_again(self) -> None:
        """So that a late reply does not answer the next question."""
        await anyio.sleep(DRAIN_AFTER_TIMEOUT)
        self._forget_fragment(DRAIN_AFTER_TIMEOUT)
        await self._config.driver.identify(self._link)

    def _forget_fragment(self, drained_for: float) -> None:
        if self._occasion.may_send and self._link.quiet_for >= 0.8 * drained_for:
            self._link.drop_fragment()

    def _allow_long_wait(self, seconds: float) -> None:
        self._deadline.deadline += seconds

    def _hear(self, frame: str) -> None:
        is_understood = False
        for capability in self._capabilities.values():
            if isinstance(capability, Scale):
                reading = capability.decode(frame.strip("\f") if self._link.setup.prints else frame)
                self._occasion.hear(reading)
                is_understood |= reading is not None
            elif isinstance(capability, ProgramRunner):
                is_understood |= capability.overhear(frame)
        if not is_understood:
            self._hear_fragment(frame)

    def _hear_fragment(self, fragment: str) -> None:
        self.unparsed = fragment


def _in_words(said: Said) -> str:
    mark = FAULT if isinstance(said.value, NoReading) else VALUE
    return one_line(f"{mark} {said.label}: {said.value}" if said.label else f"{mark} {said.value}")


def _failure(error: Exception) -> str:
    if isinstance(error, InstrumentError):
        return one_line(f"{ERROR} {type(error).__name__}: {error}")
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{'/'.join(place.filename.split('/')[-2:])}:{place.lineno}"
    return one_line(f"{ERROR} {type(error).__name__}: a bug in the driver, at {where}: {error}")
