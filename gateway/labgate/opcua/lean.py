"""Leaves asyncua's client, server and PubSub unloaded. Its packages import them all, which costs 6 MB."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec, module_from_spec


@contextmanager
def lean_asyncua() -> Iterator[None]:
    """Within it, an import loads only the module that it names. A plugin that imports asyncua later gets it whole."""
    hollow = [] if "asyncua" in sys.modules else ["asyncua", "asyncua.common"]
    for name in hollow:
        if spec := find_spec(name):
            sys.modules[name] = module_from_spec(spec)
    try:
        yield
    finally:
        for name in hollow:
            sys.modules.pop(name, None)
