"""The capability of doing one thing that has an end, such as venting, homing or dispensing."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

from labgate.sdk.capability import Capability, L
from labgate.sdk.functions import Limits


@dataclass(frozen=True)
class Argument:
    """A number, or with `choices` one of those words. One with no `default` must be given."""

    description: str = ""
    unit: str = ""
    limits: Limits | None = None
    choices: tuple[str, ...] = ()
    default: Decimal | str | None = None


class Action(Capability[L]):
    """It becomes a built-in template of the same name, whose run ends when the instrument is done."""

    description: ClassVar[str] = ""
    arguments: ClassVar[Mapping[str, Argument]] = {}
    """By the key of the property that gives each."""
    timeout: ClassVar[float] = 60.0
    """The longest that it takes."""

    async def require_support(self) -> None:
        """Optional. Asked before a start is accepted, it raises Unsupported on a model that lacks the action."""

    async def start(self, arguments: Mapping[str, Any]) -> None:
        """The arguments have been checked. It is called once for each run, whatever happens."""
        raise NotImplementedError

    async def is_done(self) -> bool:
        """Asked until it is true, and again after NoReply, Garbled or Busy. Any other error fails the run."""
        return True

    async def stop(self) -> None:
        """Optional. Without it, an action that has begun cannot be stopped."""
        raise NotImplementedError
