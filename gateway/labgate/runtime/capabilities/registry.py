"""Finds the handler of each capability, and says what cannot be served."""

from collections.abc import Iterator
from typing import Any

from labgate.config import InstrumentConfig
from labgate.runtime.capabilities.actions.service import ActionService
from labgate.runtime.capabilities.control.service import FunctionService
from labgate.runtime.capabilities.handler import Handler
from labgate.runtime.capabilities.machining.service import MachineService
from labgate.runtime.capabilities.measuring.records import RecordService
from labgate.runtime.capabilities.measuring.scanner import ScannerService
from labgate.runtime.capabilities.programs.service import ProgramService
from labgate.runtime.capabilities.weighing.service import BalanceService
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

HANDLERS: dict[type[Any], type[Handler]] = {
    Scale: BalanceService,
    MachineTool: MachineService,
    ProgramRunner: ProgramService,
    Sensor: FunctionService,
    Controller: FunctionService,
    Switch: FunctionService,
    Selector: FunctionService,
    Cover: FunctionService,
    Records: RecordService,
    Scanner: ScannerService,
    Action: ActionService,
}
"""A capability belongs to the first kind that it is derived from. Templates are listed in this order too."""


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
    assigned: dict[type[Handler], list[str]] = {handler: [] for handler in HANDLERS.values()}
    for name, handler in handlers.items():
        if not handler.sole_role or last[handler.sole_role] == name:
            assigned[hosts.get(name, handler)].append(name)
    takes_sequences = FunctionService if assigned[ActionService] else None
    return {handler: names for handler, names in assigned.items() if names or handler is takes_sequences}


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
    return next((handler for known, handler in HANDLERS.items() if issubclass(kind, known)), None)
