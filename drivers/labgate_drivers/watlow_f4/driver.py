"""The Watlow F4 driver. It never writes a set-up register, since some of those erase every profile."""

import time
from decimal import Decimal
from typing import ClassVar

import anyio

from labgate.sdk import (
    Activity,
    Busy,
    Controller,
    ControllerState,
    Driver,
    Ending,
    Line,
    Nameplate,
    Plan,
    Probe,
    ProgramRunner,
    Quantity,
    Refused,
    Report,
    RunState,
    Step,
)
from labgate.sdk.modbus import ADDRESSES, ModbusOptions
from labgate_drivers.watlow_f4 import protocol
from labgate_drivers.watlow_f4.course import Course
from labgate_drivers.watlow_f4.link import F4Link, Position
from labgate_drivers.watlow_f4.memory import Memory
from labgate_drivers.watlow_f4.profile import read_profile
from labgate_drivers.watlow_f4.protocol import Action, Mode, StepType

REST_AFTER_TERMINATE = 2.0
TEMPERATURE, SETPOINT, SLOT, STEP, TIME_LEFT = "Temperature", "Setpoint", "ProfileNumber", "StepNumber", "StepTimeLeft"
_ACTIVITIES = {Mode.IDLE: Activity.IDLE, Mode.HOLDING: Activity.PAUSED}
_STEP_NAMES: dict[int | None, str] = {
    StepType.AUTOSTART: "Autostart",
    StepType.RAMP: "Ramp",
    StepType.RAMP_BY_RATE: "Ramp",
    StepType.SOAK: "Soak",
    StepType.JUMP: "Jump",
    StepType.END: "End",
}


async def identify(link: F4Link) -> Nameplate:
    _, first, second, software = await link.read_holding(*protocol.IDENTITY)
    await link.channel()  # One that does not control a temperature stays offline, and this says why.
    return Nameplate("Watlow", "F4", f"{first}-{second}", str(software))


class Temperature(Controller[F4Link]):
    """The F4 has no switch of its own: off is a setpoint below the low limit, and any other setpoint is on."""

    unit = "degC"
    _last_setpoint: Decimal | None = None

    async def read(self) -> ControllerState:
        status = await self.link.status()
        channel, is_on = status.channel, status.setpoint is not None
        if doubt := status.doubt:
            self._last_setpoint = None
            return ControllerState(status.temperature, None, is_on, alarm=doubt, value_at=status.temperature_at)
        if status.mode is not Mode.IDLE:
            self._last_setpoint = None
        elif status.setpoint is not None:
            self._last_setpoint = status.setpoint
        return ControllerState(
            status.temperature,
            status.setpoint,
            is_on,
            channel.limits,
            rounding=channel.degrees.held,
            value_at=status.temperature_at,
            setpoint_at=status.setpoint_at,
        )

    async def write_setpoint(self, value: Decimal) -> None:
        status = await self.link.status()
        if status.doubt:
            raise Refused(status.doubt)
        if status.mode is not Mode.IDLE:
            raise Busy("a profile has the setpoint")
        degrees = status.channel.degrees
        counts = status.channel.checked(degrees.setpoint_counts(value))
        if degrees.setpoint(counts) != status.setpoint:
            await self.link.write_register(protocol.STATIC_SETPOINT, counts)

    async def switch(self, on: bool) -> None:
        if not on:
            await self._switch_off()
        elif (status := await self.link.status()).doubt:
            raise Refused(status.doubt)
        elif status.setpoint is None:
            if self._last_setpoint is None:
                raise Refused("there is no setpoint to return to; write TargetValue, which also switches on")
            await self.write_setpoint(self._last_setpoint)

    async def _switch_off(self) -> None:
        if await self.link.mode() is not Mode.IDLE:
            await self.link.terminate()
        low, _ = await self.link.limits(await self.link.controlled_input())
        if await self.link.number(protocol.STATIC_SETPOINT) >= low:
            await self.link.write_register(protocol.STATIC_SETPOINT, low - 1)


class Profiles(ProgramRunner[F4Link]):
    values: ClassVar[dict[str, str]] = {TEMPERATURE: "degC", SETPOINT: "degC", SLOT: "", STEP: "", TIME_LEFT: "s"}
    file_name, mime_type = "profile.txt", "text/plain"
    load_timeout = 600

    def __init__(self, link: F4Link) -> None:
        super().__init__(link)
        self._memory = Memory(link)
        self._panel_course = Course()
        self._ending, self._activity = Ending(False), Activity.IDLE

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        steps = read_profile(blob)
        is_timed = all(each.seconds and not each.guaranteed for each in steps[:-1])
        runtime = sum(each.seconds or 0 for each in steps) if is_timed else None
        targets = tuple(each.target for each in steps if each.target is not None)
        return Plan(Course(steps), runtime=runtime, step_count=len(steps) - 1, setpoints={TEMPERATURE: targets})

    async def load(self, plan: Plan) -> None:
        if await self.link.mode() is not Mode.IDLE:
            raise Busy("the controller is running a profile")
        plan.content.slot = await self._memory.store(plan.content.steps)
        await anyio.sleep(max(0, self.link.terminated_at + REST_AFTER_TERMINATE - time.monotonic()))

    async def start(self, plan: Plan) -> None:
        await self._memory.select(plan.content.slot)
        await self.link.press(protocol.ACTION, Action.START, (Mode.PRE_RUN, Mode.RUNNING, Mode.HOLDING))

    async def state(self, plan: Plan | None) -> RunState:
        status, course = await self.link.status(), plan.content if plan else self._panel_course
        position, alarm = status.position, ""
        if status.mode is Mode.IDLE:
            self._ending, self._panel_course = course.ending(status, self.link.terminated_at), Course()
        elif status.mode is not Mode.UNKNOWN:
            course.note(status)
            if plan and position.profile:
                course.slot = course.slot or position.profile
                if position.profile != course.slot:
                    alarm = f"profile {position.profile} was started at the controller in its place"
        setpoint = None if status.doubt else status.setpoint
        found = (status.temperature, setpoint, position.profile, position.step, position.seconds_left)
        values = {
            name: Decimal(each)
            for name, each in zip(self.values, found, strict=True)
            if isinstance(each, Decimal | int)
        }
        if status.mode is not Mode.UNKNOWN or (plan and self._activity is Activity.IDLE):  # Else as it was.
            self._activity = _ACTIVITIES.get(status.mode, Activity.RUNNING)
        return RunState(self._activity, values, _step(position, course), alarm)

    async def stop(self) -> None:
        if await self.link.mode() is Mode.IDLE:
            raise Refused("no profile is running")
        await self.link.terminate()

    async def hold(self) -> None:
        if await self.link.mode() is not Mode.RUNNING:
            raise Refused("no profile is running")
        await self.link.press(protocol.HOLD, 1, (Mode.HOLDING, Mode.IDLE))

    async def unhold(self) -> None:
        if await self.link.mode() is not Mode.HOLDING:
            raise Refused("no profile is on hold")
        await self.link.press(protocol.RESUME, 1, (Mode.RUNNING, Mode.IDLE))

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        return self._ending

    def continues(self, plan: Plan | None, before: RunState, now: RunState) -> bool:
        """Our profiles have no jumps, so they only move forwards."""
        then, since = ((each.values[STEP], -each.values[TIME_LEFT]) for each in (before, now))
        return 0 < before.values[SLOT] == now.values[SLOT] and then <= since

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        return {
            f"Final {name}": Quantity(last.values[name], "degC")
            for name in (TEMPERATURE, SETPOINT)
            if name in last.values
        }


def _step(position: Position, course: Course) -> Step | None:
    if position.step < 1 or position.step_type not in _STEP_NAMES:
        return None
    planned = course.steps[position.step - 1].seconds if position.step <= len(course.steps) else None
    return Step(position.step, _STEP_NAMES[position.step_type], planned)


DRIVER = Driver(
    name="watlow-f4",
    summary="Watlow F4S and F4D ramping controllers, as in many test chambers (Modbus)",
    capabilities={TEMPERATURE: Temperature, "Profiles": Profiles},
    line=Line(19200, "8N1"),
    link=F4Link,
    identify=identify,
    period=1.0,
    addresses=ADDRESSES,
    options=ModbusOptions,
    simulator="labgate_drivers.watlow_f4.simulator:F4Simulator",
    basis="a manual, other drivers",
    probe=Probe(
        bytes.fromhex("01 03 0385 0001 95A7"),
        "reads register 901, the temperature scale",
        rb"\x01\x03\x02\x00[\x00\x01].{2}",
    ),
)
