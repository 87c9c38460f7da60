"""One instrument of a gateway."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

from asyncua import ua

from labgate.client import results
from labgate.client.errors import GatewayError, NotGood, OutcomeUnknown, Refused, RunFailed
from labgate.client.nodes import below, key_values, sample_infos, string
from labgate.client.records import Reading, Result, Sample
from labgate.client.session import Session

Properties = Mapping[str, str | float | Decimal]
Samples = str | Sample | Sequence[str | Sample]

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.2
_STARTING_SECONDS = 5
_AT_REST = ("Stopped", "Aborted", "Complete")
_WITHOUT_FLAGS = 0xFFFF_0000
_MEANINGS = {
    "UncertainSensorNotAccurate": "it is not stable",
    "UncertainLastUsableValue": "it is not current",
    "UncertainEngineeringUnitsExceeded": "it is outside the sensor's range",
    "BadNoData": "the instrument has not reported it",
}
"""For the statuses that the instrument's health does not explain."""


class Instrument:
    def __init__(
        self, session: Session, name: str, device: ua.NodeId, unit: ua.NodeId, functions: Mapping[str, ua.NodeId]
    ) -> None:
        self.name = name
        self.functions = tuple(functions)
        self._session, self._functions = session, functions
        self._health = below(device, "Diagnostics", "HealthReason")
        self._state, self._programs = below(unit, "FunctionalUnitState"), below(unit, "ProgramManager")
        self._running = below(self._state, "RunningStateMachine")
        self._states = [below(each, "CurrentState") for each in (self._running, self._state)]

    async def read(self, function: str) -> Reading:
        """What it measures now. Raises NotGood for any other than a Good value."""
        return await self._reading(f"{self.name}: {function}", function, "SensorValue", "CurrentValue")

    async def target(self, function: str) -> Reading:
        """The setpoint, as the instrument reports it."""
        return await self._reading(f"{self.name}: the setpoint of {function}", function, "TargetValue")

    async def set(self, function: str, value: float | Decimal) -> None:
        """Writes a setpoint, in the function's unit. It switches nothing on."""
        if isinstance(value, bool | str):
            raise TypeError(f"a setpoint must be a number, not {value!r}")
        what = f"{self.name}: setting {function} to {value}"
        node = below(self._function(what, function), "TargetValue")
        with _if_missing(what, "it has no setpoint"):
            await self._session.write(what, node, ua.Variant(float(value), ua.VariantType.Double))

    async def switch(self, function: str, on: bool) -> None:
        if not isinstance(on, bool):  # "off" is true.
            raise TypeError(f"`on` must be True or False, not {on!r}")
        what = f"{self.name}: switching {function} {'on' if on else 'off'}"
        machine = below(self._function(what, function), "ControlFunctionState")
        with _if_missing(what, "it cannot be switched"):
            await self._session.call(what, machine, "Start" if on else "Stop")

    async def weigh(
        self, sample: str | Sample = "", *, properties: Properties | None = None, job: str = "", task: str = ""
    ) -> Result:
        """Waits for a stable weight, which the gateway stores."""
        return await self.run("Register Weight", samples=sample, properties=properties, job=job, task=task)

    async def templates(self) -> list[str]:
        (found,) = await self._session.members(f"{self.name}: templates", [below(self._programs, "ProgramTemplateSet")])
        return list(found)

    async def upload(self, program: bytes | str, template: str = "") -> str:
        """Stores a program's content, under the id `template` if that is given. Returns the id."""
        blob = program.encode() if isinstance(program, str) else bytes(memoryview(program))
        parameters = key_values({"DeviceTemplateId": template} if template else {})
        what, data = f"{self.name}: upload", ua.Variant(blob, ua.VariantType.ByteString)
        with _if_missing(what, "the instrument takes no programs"):
            return str((await self._session.call(what, self._programs, "Upload", parameters, data))[0])

    async def run(
        self,
        template: str,
        *,
        samples: Samples = (),
        properties: Properties | None = None,
        job: str = "",
        task: str = "",
        timeout: float | None = None,
    ) -> Result:
        """`start`, and then `wait`."""
        return await self.wait(await self._start(template, samples, properties, job, task), timeout=timeout)

    async def start(
        self,
        template: str,
        *,
        samples: Samples = (),
        properties: Properties | None = None,
        job: str = "",
        task: str = "",
    ) -> str:
        """Returns the run id once the program is going, so that it can be held, or after 5 s if it is still loading."""
        run_id = await self._start(template, samples, properties, job, task)
        with suppress(GatewayError):  # It has started, whatever happens now.
            await self._until(self.name, run_id, _STARTING_SECONDS, ("Execute", "Held", *_AT_REST))
        return run_id

    async def wait(self, run_id: str, *, timeout: float | None = None) -> Result:
        """The result of a run that completes, however long ago it did. Raises RunFailed for any other end.

        Every other error is OutcomeUnknown, so that a run that has started cannot pass for one that was refused.
        """
        what = f"{self.name}: run {run_id}"
        try:
            await self._until(what, run_id, timeout, _AT_REST)
            result = await results.fetch(self._session, what, self._programs, run_id)
        except GatewayError as error:
            unknown = OutcomeUnknown(f"{what} has no known outcome", error.reason, error.status)
            unknown.run_id = run_id
            raise unknown from error.__cause__
        if result.outcome != "completed":
            raise RunFailed(what, result)
        return result

    async def state(self) -> str:
        """The innermost run state, such as `Stopped`, `Execute` or `Held`. Raises NotGood if it is not known."""
        what = f"{self.name}: the run state"
        health, inner, outer = await self._session.read(what, [self._health, *self._states])
        seen = outer if inner.StatusCode.value == ua.StatusCodes.BadStateNotActive else inner
        return str(_good(what, seen, health).Text)

    async def hold(self) -> None:
        with _if_missing(what := f"{self.name}: hold", "the instrument cannot hold a run"):
            await self._session.call(what, self._running, "Hold")

    async def unhold(self) -> None:
        with _if_missing(what := f"{self.name}: unhold", "the instrument cannot hold a run"):
            await self._session.call(what, self._running, "Unhold")

    async def stop(self) -> None:
        await self._session.call(f"{self.name}: stop", self._state, "Stop")

    async def abort(self) -> None:
        await self._session.call(f"{self.name}: abort", self._state, "Abort")

    async def clear(self) -> None:
        """Leaves the state Aborted, in which no run can start."""
        await self._session.call(f"{self.name}: clear", self._state, "Clear")

    async def result(self, run_id: str) -> Result:
        """A stored result, whatever its outcome."""
        return await results.fetch(self._session, f"{self.name}: result {run_id}", self._programs, run_id)

    async def results(
        self,
        *,
        sample: str = "",
        job: str = "",
        task: str = "",
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> AsyncIterator[Result]:
        """All that match, whatever their outcomes, with the latest start first. A time with no zone is local."""
        what = f"{self.name}: finding results"
        async for run_id in results.find(self._session, what, self._programs, since, until, sample, job, task):
            yield await self.result(run_id)

    async def file(self, run_id: str, name: str) -> bytes:
        return await results.download(self._session, f"{self.name}: {name} of {run_id}", self._programs, run_id, name)

    async def _start(self, template: str, samples: Samples, properties: Properties | None, job: str, task: str) -> str:
        if isinstance(samples, str) or not isinstance(samples, Iterable):
            samples = [] if samples == "" else [samples]
        arguments = string(template), key_values(properties or {}), string(job), string(task), sample_infos(samples)
        what = f"{self.name}: start of {template!r}"
        return str((await self._session.call(what, self._state, "StartProgram", *arguments))[0])

    async def _until(self, what: str, run_id: str, timeout: float | None, wanted: Sequence[str]) -> None:
        """Until the unit is in one of those states, or has gone on to another run.

        So no change can be missed. A result is stored before either the state or the run id moves on.
        """
        nodes = [below(self._programs, "ActiveProgram", "DeviceProgramRunId"), *self._states]
        began, pause = time.monotonic(), _FIRST_PAUSE
        while True:
            latest, *states = (each.Value.Value for each in await self._session.read(what, nodes))
            if latest != run_id or any(each and each.Text in wanted for each in states):
                return
            if timeout is not None and time.monotonic() - began >= timeout:
                raise OutcomeUnknown(what, f"it has not ended after {timeout:g} s, and was not stopped")
            await asyncio.sleep(pause)
            pause = min(pause * 1.5, _LONGEST_PAUSE)

    async def _reading(self, what: str, function: str, *names: str) -> Reading:
        """Of whichever of the variables `names` the function has."""
        variables = [below(self._function(what, function), name) for name in names]
        nodes = [node for each in variables for node in (each, below(each, "EngineeringUnits"))]
        health, *seen = await self._session.read(what, [self._health, *nodes])
        for value, units in zip(seen[::2], seen[1::2], strict=True):
            if value.StatusCode.value != ua.StatusCodes.BadNodeIdUnknown:
                unit = units.Value.Value.DisplayName.Text if units.StatusCode.is_good() else ""
                return Reading(_good(what, value, health), unit, value.SourceTimestamp)
        raise Refused(what, "the instrument has no such value", "BadNotFound")

    def _function(self, what: str, name: str) -> ua.NodeId:
        if name not in self._functions:
            known = ", ".join(self._functions) or "none"
            raise Refused(what, f"there is no such function; the instrument has {known}", "BadNotFound")
        return self._functions[name]


def _good(what: str, seen: ua.DataValue, health: ua.DataValue) -> Any:
    if seen.StatusCode.is_good():
        return seen.Value.Value
    status = ua.StatusCode(seen.StatusCode.value & _WITHOUT_FLAGS)
    raise NotGood(f"{what} is not Good", _MEANINGS.get(status.name) or health.Value.Value or status.doc, status.name)


@contextmanager
def _if_missing(what: str, reason: str) -> Iterator[None]:
    """For a node that not every instrument has. The gateway can only say that it is not there."""
    try:
        yield
    except Refused as error:
        if error.status in ("BadNodeIdUnknown", "BadMethodInvalid", "BadNotExecutable"):
            raise Refused(what, reason, error.status) from None
        raise
