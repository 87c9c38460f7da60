"""The Haas driver."""

import time
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

import anyio

from labgate.sdk import (
    PART_COUNT,
    Activity,
    Busy,
    Driver,
    Ending,
    Garbled,
    Line,
    MachineTool,
    Nameplate,
    Plan,
    Probe,
    Quantity,
    Recheck,
    Report,
    RunState,
    UnknownStatus,
)
from labgate_drivers.haas_serial import protocol
from labgate_drivers.haas_serial.link import HaasLink, HaasOptions
from labgate_drivers.haas_serial.nc import read_program
from labgate_drivers.haas_serial.protocol import BUSY, UNKNOWN, Condition, Query

BACK_OFF = 1.0
"""Eager polling has hung controls. Whatever goes wrong, this many seconds pass between two attempts."""
ASK_MODE_AGAIN = 30.0
"""Seconds after Q104 went unanswered."""
ALARM = "the control shows an alarm"


async def identify(link: HaasLink) -> Nameplate:
    """In a cycle the control may answer nothing but BUSY. It is served all the same, and asked again afterwards."""
    await anyio.sleep(max(0, link.identified_at + BACK_OFF - time.monotonic()))
    link.identified_at = time.monotonic()
    reply = await link.query(Query.SERIAL_NUMBER, extra_time=BACK_OFF)
    if reply == BUSY:
        if link.setup.serial_number:
            raise Busy("the control is in a cycle, and its serial number can be checked only after that")
        link.nameplate_is_owed = True
        return link.nameplate
    serial_number = protocol.nameplate_text(Query.SERIAL_NUMBER, reply)
    if not serial_number and reply != UNKNOWN:
        raise Garbled(f"Q100 was answered with {', '.join(reply)!r}")
    if link.nameplate_is_owed or link.nameplate_has_gaps or serial_number != link.nameplate.serial_number:
        software, model = await link.query_optional(Query.SOFTWARE), await link.query_optional(Query.MODEL)
        link.nameplate_is_owed, link.nameplate_has_gaps = BUSY in (software, model), None in (software, model)
        link.nameplate = Nameplate(
            model=protocol.nameplate_text(Query.MODEL, model or UNKNOWN),
            serial_number=serial_number,
            software=protocol.nameplate_text(Query.SOFTWARE, software or UNKNOWN),
        )
    return link.nameplate


class Haas(MachineTool[HaasLink]):
    _last = RunState(Activity.IDLE)
    _in_alarm = False

    def __init__(self, link: HaasLink) -> None:
        super().__init__(link)
        self._mode_question = Recheck(ASK_MODE_AGAIN)

    @classmethod
    def check(cls, blob: bytes) -> Plan:
        program = read_program(blob)
        return Plan(program.body, id=program.name)

    @property
    def owes_nameplate(self) -> bool:
        return self.link.nameplate_is_owed

    async def state(self, plan: Plan | None) -> RunState:
        reply = await self.link.query(Query.STATUS)
        if reply == BUSY:
            state = replace(self._last, activity=Activity.RUNNING)
            # The mode cannot change within a cycle, so the control is spared the question.
            self._last = state if state == self._last else await self._with_mode(state)
            self._in_alarm = False
            return self._last
        status = protocol.status(reply)
        if status is None:
            error = UnknownStatus if protocol.is_status(reply) else Garbled
            raise error(f"Q500 was answered with {', '.join(reply)!r}")
        activity = Activity.PAUSED if status.condition is Condition.FEED_HOLD else Activity.IDLE
        values = {PART_COUNT: Decimal(status.parts)}
        self._last = await self._with_mode(RunState(activity, values, program=status.program, mode=self._last.mode))
        was_in_alarm, self._in_alarm = self._in_alarm, status.condition is Condition.ALARM
        return replace(self._last, alarm=ALARM if self._in_alarm and not was_in_alarm else "")

    async def send(self, plan: Plan, progress: Callable[[float], None]) -> None:
        await self.link.send_program(plan.content, progress)

    async def receive(self, progress: Callable[[int], None]) -> bytes:
        return await self.link.receive_program(progress)

    def handle_unsolicited(self, frame: str) -> bool:
        """A running program may print, and a reply may be late."""
        return protocol.is_text(frame) or protocol.reply(frame) is not None

    def ending(self, plan: Plan | None, before: RunState, after: RunState) -> Ending:
        """The control is idle after M30 and after a reset alike, and only M30 counts a part."""
        earlier, count = before.values.get(PART_COUNT), after.values[PART_COUNT]
        if earlier is None:
            return Ending(True, "the cycle ended; with no part count from before it, a reset would look the same")
        if count not in (earlier, 0):  # The operator can set it to 0 at any time.
            return Ending(True)
        return Ending(False, "the part count has not gone up: the cycle was reset, or does not end in M30")

    def report(self, plan: Plan | None, first: RunState | None, last: RunState) -> Report:
        facts: dict[str, Quantity | str] = {"Program": last.program or (first.program if first else "")}
        count = last.values.get(PART_COUNT)
        if count is not None:
            facts[PART_COUNT] = Quantity(count)
        if first is None:
            return facts | {"Caveat": "the cycle had begun before it was first seen, so its times are too short"}
        earlier = first.values.get(PART_COUNT)
        if count is not None and earlier is not None and last.activity is Activity.IDLE and count >= earlier:
            facts["PartsMade"] = Quantity(count - earlier)
        if first.program != facts["Program"]:
            facts["ProgramBefore"] = first.program
        return facts

    async def _with_mode(self, state: RunState) -> RunState:
        if not self._mode_question.is_due():
            return state
        reply = await self.link.query_optional(Query.MODE)
        if reply is None:
            self._mode_question.done()
        return state if reply == BUSY else replace(state, mode=protocol.mode(reply or UNKNOWN))


DRIVER = Driver(
    name="haas-serial",
    summary="Haas CNC machines with the classic control",
    capabilities={"Machine": Haas},
    line=Line(9600, "7E2", "xonxoff"),
    link=HaasLink,
    identify=identify,
    period=1.0,
    options=HaasOptions,
    simulator="labgate_drivers.haas_serial.simulator:HaasSimulator",
    basis="manuals, other drivers",
    probe=Probe(b"Q100\r\n", "reads the serial number"),
)
