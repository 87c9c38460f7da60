"""Puts whose work it is on the stack, as the name of a function. Only names can be read from a stack after a crash."""

import re
from collections.abc import Awaitable, Callable
from functools import lru_cache
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Label:
    def __init__(self, instrument: str = "", driver: str = "") -> None:
        """With a `driver`, all that runs under the label is that driver's, whoever has written it."""
        owners = (("instrument", instrument), ("driver", driver))
        name = "<for " + ", ".join(f"{kind} '{each}'" for kind, each in owners if each) + ">"
        self.call, self.wait = _renamed(_call, name), _renamed(_wait, name)


def read_label(function: str) -> tuple[str, str]:
    """The instrument and the driver in a function's name. Either may be empty."""
    found = dict(re.findall(r"(instrument|driver) '([^']*)'", function)) if function.startswith("<for ") else {}
    return found.get("instrument", ""), found.get("driver", "")


def _call(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    return function(*arguments, **keywords)


async def _wait(awaitable: Awaitable[T]) -> T:
    return await awaitable


@lru_cache(16)  # The parts of one instrument are made one after another, and share them.
def _renamed(function: F, name: str) -> F:
    return cast(F, FunctionType(function.__code__.replace(co_name=name, co_qualname=name), function.__globals__))
