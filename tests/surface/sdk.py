"""What a plugin or a script may rely on: the SDK's and the client's names, with their members and parameters."""

import inspect
import re
from enum import Enum
from importlib import import_module

MODULES = (
    "labgate.sdk",
    "labgate.sdk.modbus",
    "labgate.sdk.simulation",
    "labgate.sdk.layouts",
    "labgate.sdk.testing",
    "labgate.testing",
    "labgate.config.profiles",
    "labgate.client",
)
GATEWAYS_OWN = {
    "Acquire": {"sends"},
    "Capability": {"offers"},
    "ContractBroken": {"__init__"},
    "Envelope": {"start", "end"},
    "Fields": {"__init__"},
    "Template": {"literals", "fields", "names", "mismatch", "bound", "check_as_reply", "fields_in", "pattern"},
    "Driver": {"capabilities_for", "make_simulator"},
    "LineLink": {
        "__init__",
        "bus",
        "drop_fragment",
        "undisturbed_for",
        "fragment",
        "give_way",
        "has_cut_in",
        "is_printing",
        "is_urgent",
        "inbox",
        "open_inbox",
        "is_waiting_long",
        "on_long_wait",
        "listener",
        "patience",
        "skip_frame",
        "cycle_began",
        "unanswered_for",
    },
    "Layout": {"contents", "end_characters", "end_lines", "has_end", "model_config", "places", "seconds_of_silence"},
    "LayoutRecords": {"__init__"},
    "ModbusLink": {"__init__", "bus", "split", "undisturbed_for", "wrap"},
    "ModbusSimulator": {"modbus_tcp"},
    "ModbusOptions": {"model_config"},
    "Options": {"model_config"},
    "Records": {"__init__", "records_in"},
    "Scanner": {"__init__"},
    "Rig": {"__init__", "drain", "exclusive", "is_shared", "write"},
    "Setup": {"__init__", "modbus_tcp"},
    "Simulator": {"controls"},
}
"""Members that have no underscore only because another part of the gateway calls them. They may change."""


def exported():
    modules = map(import_module, MODULES)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def members(kind):
    """Those that it does not have from another exported class."""
    if not inspect.isclass(kind):
        return set()
    others = [each for each in exported().values() if each in kind.__mro__[1:]]
    inherited = {base for each in others for base in each.__mro__}
    own = [base for base in kind.__mro__ if base.__module__.startswith("labgate.") and base not in inherited]
    kept_back = {name for base in inherited for name in _defined(base)} | GATEWAYS_OWN.get(kind.__name__, set())
    return {name for base in own for name in _defined(base)} - kept_back


def pins():
    names = exported()
    for path, thing in names.items():
        yield f"import {path}"
        if inspect.isfunction(thing):
            yield from _parameters(path, thing)
        elif inspect.isclass(thing):
            yield from (f"base {path} {base.__name__}" for base in thing.__mro__[1:] if base in names.values())
            yield from (f"member {path}.{name}" for name in members(thing))
            if _is_made_by_users(thing):
                yield from _parameters(path, thing)
            for name in members(thing):
                if inspect.isfunction(method := getattr(thing, name, None)) or inspect.ismethod(method):
                    yield from _parameters(f"{path}.{name}", method)


def _is_made_by_users(kind):
    if kind.__module__.startswith("labgate.client."):
        return kind.__name__ == "Sample"
    is_kept_back = issubclass(kind, Enum) or "__init__" in GATEWAYS_OWN.get(kind.__name__, ())
    return not is_kept_back and {"__init__", "__new__"} & {*vars(kind)}


def _defined(kind):
    if not kind.__module__.startswith("labgate."):
        return set()
    names = {*vars(kind), *inspect.get_annotations(kind), *getattr(kind, "__members__", ())}
    if "def __init__" in inspect.getsource(kind):
        names |= {*re.findall(r"self\.(\w+)(?=[^(\n]* = )", inspect.getsource(kind.__init__))}
    return {name for name in names if not name.startswith("_")} - GATEWAYS_OWN.get(kind.__name__, set())


def _parameters(path, function):
    """Each with its place, if it can be given by that, and with `=` if it can be left out."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters, 1):
        at = f" {place}" * (each.kind is each.POSITIONAL_OR_KEYWORD)
        yield f"parameter {path}{at} {each.name}" + "=" * (each.default is not each.empty)
