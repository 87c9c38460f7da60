"""Leaves asyncua's client, server and PubSub unloaded. Its packages import them all, which costs 6 MB."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from types import ModuleType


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
        sys.meta_path[:0] = [_Filler(sys.modules.pop(name)) for name in hollow if name in sys.modules]


class _Filler(SourceFileLoader):
    """Has a later import fill the hollow package. A new one would lack what is loaded already, such as `asyncua.ua`."""

    def __init__(self, package: ModuleType) -> None:
        super().__init__(package.__name__, str(package.__file__))
        self._package = package

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return spec_from_file_location(name, self.path, loader=self) if name == self.name else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return self._package
