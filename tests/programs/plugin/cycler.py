"""A plugin for an invented thermal cycler, written from the SDK alone.

A program file is MAGIC, a name of 8 bytes, a count, that many steps, and then whatever its editor likes to keep.
"""

import re
import struct
from datetime import timedelta
from decimal import Decimal
from typing import ClassVar

from labgate.sdk import (
    Activity,
    BadProgram,
    Driver,
    Line,
    Plan,
    ProgramRunner,
    Quantity,
    Recipe,
    Refused,
    RunState,
    Step,
)

MAGIC = b"\x89CYC"
HEADER = struct.Struct(">4s8sB")
STEP = struct.Struct(">BH")  # Degrees Celsius, and seconds.
STATUS = re.compile(r"([IRP]) (\d+) (-?\d+\.\d+) (\d+) ?(.*)")
ACTIVITIES = {"I": Activity.IDLE, "R": Activity.RUNNING, "P": Activity.PAUSED}

TARGET = "urn:test:terms#target"


class BasicCycler(ProgramRunner):
    """No more than the SDK demands."""

    @classmethod
    def check(cls, blob):
        if len(blob) < HEADER.size or not blob.startswith(MAGIC):
            raise BadProgram("byte 0: this is no cycler program")
        _, name, count = HEADER.unpack_from(blob)
        body = blob[HEADER.size : HEADER.size + count * STEP.size]
        if not count or len(body) < count * STEP.size:
            raise BadProgram(f"byte {len(blob)}: a step is missing")
        steps = list(STEP.iter_unpack(body))
        return Plan(steps, name.rstrip(b"\0").decode("latin-1") or None, sum(each[1] for each in steps), count)

    async def start(self, plan):
        await self._order("GO " + b"".join(STEP.pack(*each) for each in plan.content).hex())

    async def state(self, plan):
        return RunState(ACTIVITIES[(await self.link.ask("?", STATUS.fullmatch))[1]])

    async def _order(self, command):
        if await self.link.ask(command, {"OK": "done", "NO": "refused"}.get) == "refused":
            raise Refused(f"the cycler refused {command.split()[0]}")


def incubation(properties):
    celsius = properties.get("Celsius", "37")
    if not re.fullmatch("[0-9]{1,2}", celsius):
        raise BadProgram("Celsius must be a whole number below 100")
    return HEADER.pack(MAGIC, b"", 1) + STEP.pack(int(celsius), 600)


class Cycler(BasicCycler):
    values: ClassVar = {"Block": "°C", "Starts": ""}
    recipes: ClassVar = {"Incubate": Recipe("Ten minutes at one temperature", {"Celsius": "Default: 37"}, incubation)}
    file_name = "program.cyc"
    mime_type = "application/x-cycler"

    async def state(self, plan):
        letter, number, block, starts, alarm = (await self.link.ask("?", STATUS.fullmatch)).groups()
        step = None
        if plan and letter != "I":
            celsius, seconds = plan.content[int(number) - 1]
            step = Step(int(number), f"{celsius} °C", seconds)
        return RunState(ACTIVITIES[letter], {"Block": Decimal(block), "Starts": Decimal(starts)}, step, alarm)

    async def stop(self):
        await self._order("STOP")

    async def hold(self):
        await self._order("HOLD")

    async def unhold(self):
        await self._order("CONT")

    def continues(self, plan, before, now):
        return now.values["Starts"] == before.values["Starts"] + (before.activity is Activity.IDLE)

    def report(self, plan, first, last):
        steps = enumerate(plan.content if plan else (), 1)
        return {
            "Block": {"Material": "silver", "Final": Quantity(last.values["Block"], "°C")},
            "Steps": {str(number): {"Target": Quantity(Decimal(step[0]), "°C", TARGET)} for number, step in steps},
        }


class CarelessCycler(Cycler):
    """Its report has a bug."""

    def report(self, plan, first, last):
        return {"Duration": Quantity(timedelta(seconds=1), "s")}


CARELESS = Driver(name="careless-cycler", summary="Has a bug", capabilities={"Cycler": CarelessCycler}, line=Line())
BASIC = Driver(
    name="basic-cycler", summary="A cycler that only starts", capabilities={"Cycler": BasicCycler}, line=Line()
)
FULL = Driver(name="cycler", summary="A thermal cycler", capabilities={"Cycler": Cycler}, line=Line())
