"""Finds the handler of each capability, and says what cannot be served."""

from collections.abc import Iterator
from functools import cache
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

_FUNCTIONS = f"{__package__}.control.service:FunctionService"
_ACTIONS = f"{__package__}.actions.service:ActionService"
HANDLERS: dict[type[Any], str] = {
    Scale: f"{__package__}.weighing.service:BalanceService",
    MachineTool: f"{__package__}.machining.service:MachineService",
    ProgramRunner: f"{__package__}.programs.service:ProgramService",
    **dict.fromkeys((Sensor, Controller, Switch, Selector, Cover), _FUNCTIONS),
    Records: f"{__package__}.measuring.records:RecordService",
    Scanner: f"{__package__}.measuring.scanner:ScannerService",
    Action: _ACTIONS,
}
"""The handler of each kind, as `module:class`, so that it is imported only for a site that has that kind.

A capability belongs to the first kind that it is derived from. Templates are listed in this order too.
"""


def assign(capabilities: Capabilities) -> dict[type[Handler], list[str]]:
    """The names that each handler serves. Of several that cannot coexist, the last is served."""
    paths = {name: path for name, kind in capabilities.items() if (path := _path_of(kind))}
    hosts: dict[str, str] = {}
    for path in HANDLERS.values():  # In order, so that a companion's own handler need not be loaded.
        if any(each == path and name not in hosts for name, each in paths.items()):
            companions = _handler(path).companions.items()
            hosts |= {name: path for name, kind in companions if issubclass(capabilities.get(name, object), kind)}
    roles = {name: _handler(path).sole_role for name, path in paths.items() if name not in hosts}
    last = {role: name for name, role in roles.items()}
    assigned: dict[str, list[str]] = {}
    for name, path in paths.items():
        if not roles.get(name) or last[roles[name]] == name:
            assigned.setdefault(hosts.get(name, path), []).append(name)
    if _ACTIONS in assigned:  # Actions can be steps of a sequence.
        assigned.setdefault(_FUNCTIONS, [])
    return {_handler(path): assigned[path] for path in HANDLERS.values() if path in assigned}


def shortfalls(config: InstrumentConfig) -> Iterator[str]:
    """What the driver or the mapping asks for in vain."""
    assigned, driver = assign(config.capabilities), config.driver.name
    served = {name for names in assigned.values() for name in names}
    for name, kind in config.capabilities.items():
        if (path := _path_of(kind)) is None:
            yield f"{name} is not served: the driver {driver} gives it a kind that labgate does not know"
        elif name not in served:
            yield f"{name} is not served: the driver {driver} has more than one {_handler(path).sole_role}"
    models = [handler.model for handler in assigned if handler.model]
    for model in models[1:]:
        yield f"it is not served as a {model.lower()}: the driver {driver} also makes it a {models[0].lower()}"
    if config.acquire is Acquire.PRINT and not any(handler.can_print for handler in assigned):
        yield f"`acquire: print` stores no results: the driver {driver} has no capability that takes a printout"


def _path_of(kind: type[Any]) -> str | None:
    return next((path for known, path in HANDLERS.items() if issubclass(kind, known)), None)


@cache
def _handler(path: str) -> type[Handler]:
    handler: type[Handler] = resolve_name(path)
    return handler
