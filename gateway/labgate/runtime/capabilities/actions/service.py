"""Offers each action as a built-in template."""

from collections.abc import Sequence
from functools import partial

from labgate.runtime.capabilities.actions.action import ActionControl
from labgate.runtime.capabilities.actions.run import ActionRun
from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.runs.templates import Offer, built_in
from labgate.runtime.supervision.monitor import Monitor
from labgate.sdk import Argument
from labgate.store.records import KeyValue


class ActionService(Handler):
    def __init__(self, names: Sequence[str], services: Services) -> None:
        self.actions = {name: ActionControl(name, services.connection) for name in names}
        self.offers = [offer_of(action) for action in self.actions.values()]
        if len(names) == len(services.connection.config.capabilities):
            _Presence("", services.connection)


def actions_of(services: Services) -> dict[str, ActionControl]:
    return next((each.actions for each in services.handlers if isinstance(each, ActionService)), {})


class _Presence(Monitor[bool]):
    """An instrument that has only actions is asked who it is, since only a reply shows that it is there."""

    async def refresh(self) -> None:
        link = self.connection.driver.link
        before = link.arrived
        await self.connection.config.driver.identify(link)
        if link.arrived != before:
            self.publish(True)


def offer_of(action: ActionControl) -> Offer:
    return Offer(
        built_in(action.name, action.kind.description or f"The instrument's action {action.name}"),
        partial(_prepare, action),
        {key: _meaning(each) for key, each in action.kind.arguments.items()},
        may_be_default=False,
    )


async def _prepare(action: ActionControl, properties: Sequence[KeyValue]) -> ActionRun:
    arguments = action.checked(properties)
    await action.require_support()
    return ActionRun(action, arguments)


def _meaning(argument: Argument) -> str:
    span = f"{argument.limits[0]} to {argument.limits[1]} " if argument.limits else "In " * bool(argument.unit)
    values = " or ".join(argument.choices) or f"{span}{argument.unit}".rstrip()
    default = "" if argument.default is None else f"{argument.default} by default"
    return ". ".join(filter(None, (argument.description.rstrip("."), values, default)))
