"""Adjustment with the built-in weight: `C3`."""

from collections.abc import Mapping
from typing import Any

import anyio

from labgate.sdk import Action, Refused, Unsupported
from labgate_drivers.mt_sics.link import SicsLink
from labgate_drivers.mt_sics.protocol import Reply, reply_to

LONGEST_LIST = 30.0
_LACKS = "this balance has no internal adjustment"


class InternalAdjustment(Action[SicsLink]):
    description = "Adjusts the balance with its built-in weight. Empty the pan first"
    timeout = 300.0

    async def require_support(self) -> None:
        """Listing the commands can take seconds, in which no weight may come. So it is not done on connecting."""
        listed = await self._commands() or await self._commands()
        if not listed:
            raise Unsupported("this balance does not answer 'I0', so it is taken to have no internal adjustment")
        is_whole = listed[-1].status == "A"
        if is_whole and not any('"C3"' in each.fields for each in listed):
            raise Unsupported(f"{_LACKS}: 'C3' is not among its commands")

    async def start(self, arguments: Mapping[str, Any]) -> None:
        self.link.after_adjustment = None
        await self.link.command("C3", done="B", timeout=8, if_lacking=Unsupported(f"{_LACKS}: it declines 'C3'"))

    async def is_done(self) -> bool:
        match self.link.after_adjustment:
            case None:
                return False
            case Reply("C3", "A"):
                return True
            case Reply("I4"):
                raise Refused("the balance was switched off and on during the adjustment")
            case _:
                raise Refused("the balance gave up the adjustment: it did not settle, or was stopped at its panel")

    async def _commands(self) -> list[Reply]:
        """The lines of `I0`, up to the last or up to a silence."""
        lines: list[Reply] = []

        def last(line: str) -> Reply | None:
            if reply := reply_to("I0", line):
                lines.append(reply)
                silence.deadline = anyio.current_time() + self.link.timeout
            return reply if reply and reply.status != "B" else None

        with anyio.move_on_after(self.link.brief_timeout + self.link.setup.gap) as silence:
            await self.link.ask_patiently("I0", last, LONGEST_LIST)
        return lines
