"""The capability of a CNC machine, which only its operator starts."""

from collections.abc import Callable
from typing import ClassVar

from labgate.sdk.capability import L
from labgate.sdk.programs import Plan, ProgramRunner

PART_COUNT = "PartCount"


class MachineTool(ProgramRunner[L]):
    """Write `check`, `state`, `send` and `receive`. `start` is never called.

    `check` must give the program's name as the plan's id, and `state` gives `program`, `mode` and the part count.
    Polling pauses for a transfer, which Stop may cancel at any point. Each bounds its own waits.
    """

    values: ClassVar[dict[str, str]] = {PART_COUNT: ""}
    file_name = "program.nc"
    mime_type = "text/plain"

    @property
    def owes_nameplate(self) -> bool:
        """True if the control was too busy to say what it is. It is identified again once it is idle."""
        return False

    async def send(self, plan: Plan, progress: Callable[[float], None]) -> None:
        """Returns once the last byte has left. `progress` takes the part that is done, from 0 to 1.

        Report 1 just before the mark that makes the control keep the program: a Stop after that comes too late.
        """
        raise NotImplementedError

    async def receive(self, progress: Callable[[int], None]) -> bytes:
        """Waits for the operator to send a program. `progress` takes the number of bytes so far."""
        raise NotImplementedError
