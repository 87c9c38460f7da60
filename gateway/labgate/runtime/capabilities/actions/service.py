"""Offers each action as a built-in template."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from labgate.runtime.capabilities.actions.action import ActionControl
from labgate.runtime.capabilities.actions.run import ActionRun
from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.runs.templates import Offer, built_in
from labgate.sdk import Action, Argument
from labgate.store.records import KeyValue


class ActionService(Handler):
    def __init__(self, names: Sequence[str], services: Services) -> None:
        self.actions = {name: ActionControl(name, services.connection) for name in names}
        self.offers = [offer_of(action) for action in self.actions.values()]


def actions_of(services: Services) -> dict[str, ActionControl]:
    return next((each.actions for each in services.handlers if isinstance(each, ActionService)), {})


def offer_of(action: ActionControl) -> Offer:
    return Offer(
        built_in(action.name, action.kind.description or f"The instrument's action {action.name}"),
        partial(_prepare, action),
        meanings_of(action.kind),
        may_be_default=False,
    )


async def _prepare(action: ActionControl, properties: Sequence[KeyValue]) -> ActionRun:
    arguments = action.checked(properties)
    await action.require_support()
    return ActionRun(action, arguments)


def meanings_of(kind: type[Action[Any]]) -> dict[str, str]:
    return {key: _meaning(each) for key, each in kind.arguments.items()}


def _meaning(argument: Argument) -> str:
    span = f"{argument.limits[0]} to {argument.limits[1]} " if argument.limits else "In " * bool(argument.unit)
    values = " or ".join(argument.choices) or f"{span}{argument.unit}".rstrip()
    default = "" if argument.default is None else f"{argument.default} by default"
    return ". ".join(filter(None, (argument.description.rstrip("."), values, default)))
