"""Finds the handler of each capability, and says what cannot be served."""

from collections import defaultdict
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any

from labgate.config import InstrumentConfig
from labgate.runtime.capabilities.handler import Handler
from labgate.sdk import (
    Acquire,
    Action,
    Controller,
    Cover,
    MachineTool,
    ProgramRunner,
    Records,
    Scale,
    Scanner,
    Selector,
    Sensor,
    Switch,
)
from labgate.sdk.driver import Capabilities

_FUNCTIONS, _ACTIONS = "control.service:FunctionService", "actions.service:ActionService"
HANDLERS: dict[type[Any], type[Handler] | str] = {
    Scale: "weighing.service:BalanceService",
    MachineTool: "machining.service:MachineService",
    ProgramRunner: "programs.service:ProgramService",
    **dict.fromkeys((Sensor, Controller, Switch, Selector, Cover), _FUNCTIONS),
    Records: "measuring.records:RecordService",
    Scanner: "measuring.scanner:ScannerService",
    Action: _ACTIONS,
}
"""A capability belongs to the first kind that it is derived from. Templates are listed in this order too.

A handler that is given by its name in this package is loaded only for a site that has that kind.
"""


def assign(capabilities: Capabilities) -> dict[type[Handler], list[str]]:
    """The names that each handler serves. Of several that cannot coexist, the last is served."""
    handlers = {name: handler for name, kind in capabilities.items() if (handler := _handler_of(kind))}
    last = {handler.sole_role: name for name, handler in handlers.items()}
    hosts = {
        name: handler
        for handler in handlers.values()
        for name, kind in handler.companions.items()
        if issubclass(capabilities.get(name, object), kind)
    }
    assigned: defaultdict[type[Handler], list[str]] = defaultdict(list)
    for name, handler in handlers.items():
        if not handler.sole_role or last[handler.sole_role] == name:
            assigned[hosts.get(name, handler)].append(name)
    if any(_place(handler) == _place(_ACTIONS) for handler in assigned):  # Actions can be steps of a sequence.
        assigned.setdefault(_loaded(_FUNCTIONS), [])
    return dict(sorted(assigned.items(), key=lambda each: _place(each[0])))


def shortfalls(config: InstrumentConfig) -> Iterator[str]:
    """What the driver or the mapping asks for in vain."""
    assigned, driver = assign(config.capabilities), config.driver.name
    served = {name for names in assigned.values() for name in names}
    for name, kind in config.capabilities.items():
        if (handler := _handler_of(kind)) is None:
            yield f"{name} is not served: the driver {driver} gives it a kind that labgate does not know"
        elif name not in served:
            yield f"{name} is not served: the driver {driver} has more than one {handler.sole_role}"
    models = [handler.model for handler in assigned if handler.model]
    for model in models[1:]:
        yield f"it is not served as a {model.lower()}: the driver {driver} also makes it a {models[0].lower()}"
    if config.acquire is Acquire.PRINT and not any(handler.can_print for handler in assigned):
        yield f"`acquire: print` stores no results: the driver {driver} has no capability that takes a printout"


def _handler_of(kind: type[Any]) -> type[Handler] | None:
    return next((_loaded(handler) for known, handler in HANDLERS.items() if issubclass(kind, known)), None)


def _loaded(handler: type[Handler] | str) -> type[Handler]:
    return resolve_name(f"{__package__}.{handler}") if isinstance(handler, str) else handler


def _place(handler: type[Handler] | str) -> int:
    def name(each: type[Handler] | str) -> str:
        return each.partition(":")[2] if isinstance(each, str) else each.__name__

    return [*map(name, HANDLERS.values())].index(name(handler))
