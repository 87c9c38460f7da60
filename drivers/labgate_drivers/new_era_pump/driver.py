"""The New Era pump driver."""

from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from labgate.sdk import (
    Activity,
    Busy,
    Driver,
    Ending,
    Garbled,
    Line,
    Nameplate,
    NoReply,
    Plan,
    ProgramRunner,
    Quantity,
    Recipe,
    Refused,
    Report,
    RunState,
    Step,
)
from labgate_drivers.new_era_pump import loading, protocol
from labgate_drivers.new_era_pump.dispense import DISPENSE
from labgate_drivers.new_era_pump.link import Alarmed, PumpLink, PumpOptions
from labgate_drivers.new_era_pump.ppl import read_ppl
from labgate_drivers.new_era_pump.program import Forecast, Program, forecast
from labgate_drivers.new_era_pump.protocol import ACTIVE

INFUSED, WITHDRAWN = "Infused", "Withdrawn"
_DOING = {"I": "Infusing", "W": "Withdrawing", "T": "Timed pause", "U": "Waiting for a trigger", "X": "Purging"}


@dataclass
class Job:
    program: Program
    forecasts: dict[str, Forecast | None]
    """By volume unit, since a file with no bore leaves that to the pump."""
    unit: str | None

    @property
    def forecast(self) -> Forecast | None:
        return self.forecasts.get(self.unit or "")


async def identify(link: PumpLink) -> Nameplate:
    if link.setup.options.safe_mode:
        command = f"SAF{link.setup.options.link_timeout}"
        if (await link.ask(command, link.own_reply)).alarm:
            await link.ask(command, link.own_reply)
    _, model, firmware = await link.version()
    return Nameplate(model=model, software=firmware)


def _planned(plan: Plan | None) -> dict[str, Decimal] | None:
    expected = plan.content.forecast if plan else None
    return {INFUSED: expected.infused, WITHDRAWN: expected.withdrawn} if expected and expected.ends else None


def _shortfall(planned: Decimal, shown: Decimal) -> Decimal:
    """0 within the pump's last digit and a thousandth of the plan."""
    margin = Decimal(1).scaleb(int(shown.as_tuple().exponent)) + planned / 1000
    return planned - shown if abs(planned - shown) > margin or (planned and not shown) else Decimal(0)


class Pump(ProgramRunner[PumpLink]):
    values: ClassVar[dict[str, str]] = {INFUSED: "mL", WITHDRAWN: "mL"}
    recipes: ClassVar[dict[str, Recipe]] = {"Dispense": DISPENSE}
    file_name, mime_type = "program.ppl", "text/plain"
    load_timeout = 180
    _step: Step | None = None

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        program = read_ppl(blob)
        units = [program.volume_unit] if program.volume_unit else list(protocol.MILLILITRES)
        job = Job(program, {unit: forecast(program.phases, unit) for unit in units}, program.volume_unit)
        return Plan(job, runtime=job.forecast.seconds if job.forecast else None, step_count=len(program.phases))

    async def load(self, plan: Plan) -> None:
        status = (await self.link.query("")).status
        self.link.alarm = ""  # One from before the load is not this run's.
        if status in ACTIVE:
            raise Busy("the pump is running")
        if status == "P":
            await self.stop()
        await loading.load(self.link, plan.content.program)

    async def start(self, plan: Plan) -> None:
        await self.link.command("RUN")

    async def state(self, plan: Plan | None) -> RunState:
        link = self.link
        if plan and plan.content.unit is None:
            plan.content.unit = await loading.unit_of(link, plan.content.program)
        reply = await link.query("DIS")
        totals = protocol.totals(reply.data)
        if totals is None:
            raise Garbled(f"DIS was answered with {reply.data!r}")
        activity = {"S": Activity.IDLE, "P": Activity.PAUSED}.get(reply.status, Activity.RUNNING)
        if activity is not Activity.PAUSED:
            self._step = await self._current_step() if activity is Activity.RUNNING else None
        alarm, link.alarm = link.alarm, ""
        return RunState(activity, {INFUSED: totals[0], WITHDRAWN: totals[1]}, self._step, alarm)

    async def stop(self) -> None:
        """STP pauses a running pump, and cancels a paused one."""
        status = (await self.link.query("")).status
        if status in ACTIVE:
            status = await self._press_stop()
        if status == "P":
            status = await self._press_stop()
        if status != "S":
            raise NoReply("the pump has not stopped")

    async def hold(self) -> None:
        if (await self.link.query("")).status in ACTIVE:
            await self.link.command("STP")

    async def unhold(self) -> None:
        if (await self.link.query("")).status != "P":  # RUN would start a stopped pump's program again.
            raise Refused("the pump is no longer paused")
        await self.link.command("RUN")

    def overhear(self, frame: str) -> bool:
        self.link.own_reply(frame)
        return protocol.parse(frame) is not None

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        """The pump shows the same status after its last phase and after a cancel, so the totals decide."""
        planned, cancelled = _planned(plan), Ending(False, "cancelled at the keypad")
        was_paused = before.activity is Activity.PAUSED
        if planned is None:
            if was_paused or (plan and plan.content.forecast):
                return cancelled
            return Ending(True, "the pump stopped; with no planned volume, a quick cancel would look the same")
        if any(_shortfall(planned[name], after.values[name]) > 0 for name in planned):
            return Ending(False, "cancelled at the keypad, before the planned volume was pumped")
        if any(_shortfall(planned[name], after.values[name]) for name in planned):
            return Ending(False, "the pump moved more than the planned volume")
        return cancelled if was_paused and before.values == after.values else Ending(True)

    def continues(self, plan: Plan | None, before: RunState, now: RunState) -> bool:
        """A power cut raises an alarm, a new load clears the totals, and a second start passes the plan."""
        planned = _planned(plan) or now.values
        return all(
            now.values[name] >= value and _shortfall(planned[name], now.values[name]) >= 0
            for name, value in before.values.items()
        )

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        volumes = {"Totals": last.values, "Planned": _planned(plan)}
        if first and all(last.values[name] >= value for name, value in first.values.items()):
            volumes = {"Dispensed": {name: last.values[name] - value for name, value in first.values.items()}} | volumes
        return {
            group: {name: Quantity(each, "mL") for name, each in values.items()}
            for group, values in volumes.items()
            if values
        }

    async def _press_stop(self) -> str:
        """A STP that the pump says it did not carry out is safe to send again; one with no reply is not."""
        for _ in range(3):
            try:
                return await self.link.command_once("STP")
            except (Alarmed, Busy):
                if (status := (await self.link.query("")).status) == "S":
                    return status
        raise Busy("the pump does not take STP")

    async def _current_step(self) -> Step | None:
        try:
            reply = await self.link.query("PHN")
        except Refused:
            return None
        is_sure = reply.data.isdigit() and reply.status in _DOING
        return Step(int(reply.data), _DOING[reply.status]) if is_sure else self._step


DRIVER = Driver(
    name="new-era-pump",
    summary="New Era NE-1000 family and WPI Aladdin syringe pumps",
    capabilities={"Pump": Pump},
    line=Line(19200, "8N1"),
    link=PumpLink,
    identify=identify,
    period=0.25,
    addresses=range(100),
    options=PumpOptions,
    simulator="labgate_drivers.new_era_pump.simulator:PumpSimulator",
)
