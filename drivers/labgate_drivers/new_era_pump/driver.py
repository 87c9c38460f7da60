"""The New Era pump driver."""

import re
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
    Probe,
    ProgramRunner,
    Quantity,
    Recheck,
    Recipe,
    Refused,
    Report,
    RunState,
    Step,
    UnknownStatus,
)
from labgate_drivers.new_era_pump import loading, protocol
from labgate_drivers.new_era_pump.dispense import DISPENSE
from labgate_drivers.new_era_pump.job import INFUSED, WITHDRAWN, Job
from labgate_drivers.new_era_pump.link import Alarmed, PumpLink, PumpOptions
from labgate_drivers.new_era_pump.ppl import read_ppl
from labgate_drivers.new_era_pump.protocol import ACTIVE, ALARMS, AT_REST

ASK_PHASE_AGAIN = 10.0
"""Seconds after PHN went unanswered."""
_DOING = {"I": "Infusing", "W": "Withdrawing", "T": "Timed pause", "U": "Waiting for a trigger", "X": "Purging"}


async def identify(link: PumpLink) -> Nameplate:
    if link.setup.options.safe_mode:
        command = f"SAF{link.setup.options.link_timeout}"
        if (await link.ask(command, link.own_reply)).alarm:
            await link.ask(command, link.own_reply)
    _, model, firmware = await link.version()
    return Nameplate(model=model, software=firmware)


def _job(plan: Plan | None) -> Job | None:
    return plan.content if plan else None


def _expected(job: Job | None) -> dict[str, Decimal]:
    """What the totals will show at the end. Empty if that is not known."""
    return job.planned if job and not job.overflows else {}


def _shortfall(planned: Decimal, shown: Decimal) -> Decimal:
    """How much less than planned is shown. A difference within one last digit plus 0.1 % of the plan counts as 0."""
    margin = Decimal(1).scaleb(int(shown.as_tuple().exponent)) + planned / 1000
    return planned - shown if abs(planned - shown) > margin or (planned and not shown) else Decimal(0)


class Pump(ProgramRunner[PumpLink]):
    values: ClassVar[dict[str, str]] = {INFUSED: "mL", WITHDRAWN: "mL"}
    recipes: ClassVar[dict[str, Recipe]] = {"Dispense": DISPENSE}
    file_name, mime_type = "program.ppl", "text/plain"
    load_timeout = 180
    _step: Step | None = None

    def __init__(self, link: PumpLink) -> None:
        super().__init__(link)
        self._phase_question = Recheck(ASK_PHASE_AGAIN)

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        job = Job(read_ppl(blob))
        return Plan(job, runtime=job.forecast.seconds if job.forecast else None, step_count=len(job.program.phases))

    async def load(self, plan: Plan) -> None:
        status = (await self.link.query("")).status
        self.link.alarm = ""  # One from before the load is not this run's.
        if status not in AT_REST:
            raise Busy("the pump is running" if status in ACTIVE else f"the pump has the unknown status {status!r}")
        if status == "P":
            await self._press_stop()
        await loading.load(self.link, plan.content)

    async def start(self, plan: Plan) -> None:
        await self.link.command("RUN")

    async def state(self, plan: Plan | None) -> RunState:
        link, job = self.link, _job(plan)
        if job and job.unit is None:
            job.unit = await loading.unit_of_bore(link)
        status, totals = await self._totals()
        if status in ACTIVE and self._phase_question.is_due():
            self._step = await self._current_step(job)
            if link.alarm or not self._phase_question.is_due():  # The totals are older than an alarm, or a timeout.
                status, totals = await self._totals()
        elif status == "S":
            self._step = None
        activity = {"S": Activity.IDLE, "P": Activity.PAUSED}.get(status, Activity.RUNNING)
        alarm, link.alarm = link.alarm, ""
        if alarm == ALARMS["R"]:  # After a reset the totals say nothing about the run.
            totals = {}
        elif job:
            job.note(totals)
        return RunState(activity, totals, self._step, alarm)

    async def stop(self) -> None:
        """STP pauses a running pump, and cancels a paused one."""
        status = (await self.link.query("")).status
        if status == "S":
            raise Refused("the pump has stopped already")
        if status not in AT_REST:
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
        if self.link.alarm:
            raise Alarmed(self.link.alarm)
        await self.link.command("RUN")

    def handle_unsolicited(self, frame: str) -> bool:
        self.link.own_reply(frame)
        return protocol.parse(frame) is not None

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        """The pump shows the same status after its last phase and after a cancel, so the totals decide."""
        job, cancelled = _job(plan), Ending(False, "cancelled at the keypad")
        planned, was_paused = _expected(job), before.activity is Activity.PAUSED
        if job is None or not planned:
            if was_paused or (job and job.forecast and not job.forecast.ends):
                return cancelled
            return Ending(True, "the pump stopped; with no totals to expect, a quick cancel would look the same")
        if not (job.is_counted or job.clears_totals):
            return Ending(False, "the pump's totals were reset, so it may have lost power")
        if any(_shortfall(planned[name], after.values[name]) > 0 for name in planned):
            return Ending(False, "cancelled at the keypad, before the planned volume was pumped")
        if any(_shortfall(planned[name], after.values[name]) for name in planned):
            return Ending(False, "the pump moved more than the planned volume")
        return cancelled if was_paused and before.values == after.values else Ending(True)

    def continues(self, plan: Plan | None, before: RunState, now: RunState) -> bool:
        """A power cut raises an alarm, a new load clears the totals, and a second start passes the plan."""
        planned = _expected(_job(plan)) or now.values
        return all(
            now.values[name] >= value and _shortfall(planned[name], now.values[name]) >= 0
            for name, value in before.values.items()
        )

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        job = _job(plan)
        volumes = {"Totals": last.values, "Planned": job.planned if job else {}}
        if (
            first
            and (job is None or job.is_counted)
            and all(last.values[name] >= first.values[name] for name in first.values)
        ):
            volumes = {"Dispensed": {name: last.values[name] - value for name, value in first.values.items()}} | volumes
        return {
            group: {name: Quantity(each, "mL") for name, each in values.items()}
            for group, values in volumes.items()
            if values
        }

    async def _totals(self) -> tuple[str, dict[str, Decimal]]:
        reply = await self.link.query("DIS")
        totals = protocol.totals(reply.data)
        if totals is None:
            raise Garbled(f"DIS was answered with {reply.data!r}")
        if reply.status not in ACTIVE + AT_REST:
            raise UnknownStatus(f"the pump has the unknown status {reply.status!r}")
        return reply.status, dict(zip(self.values, totals, strict=True))

    async def _press_stop(self) -> str:
        """A STP that the pump says it did not carry out is safe to send again; one with no reply is not."""
        for _ in range(3):
            try:
                return await self.link.command_once("STP")
            except (Alarmed, Busy):
                if (status := (await self.link.query("")).status) == "S":
                    return status
        raise Busy("the pump does not take STP")

    async def _current_step(self, job: Job | None) -> Step | None:
        try:
            reply = await self.link.query("PHN")
        except Refused:
            return None
        except NoReply:
            await self.link.version()  # It passes over a late reply.
            self._phase_question.done()
            return None
        if not re.fullmatch("0*[0-9]{1,2}", reply.data) or reply.status not in _DOING:
            return self._step
        number, durations = int(reply.data), job.forecast.phase_seconds if job and job.forecast else {}
        return Step(number, _DOING[reply.status], durations.get(number))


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
    basis="manuals, other drivers",
    probe=Probe(b"VER\r", "reads the firmware version"),
)
