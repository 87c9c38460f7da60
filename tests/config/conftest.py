from textwrap import dedent
from types import SimpleNamespace

import pytest

from labgate.config import ConfigError, installed_drivers, load_mapping


class MappingFile:
    def __init__(self, path):
        self.path = path

    def load(self, content, **environment):
        self.path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
        return load_mapping(self.path, environment)

    def problems(self, content, **environment):
        """One per line of the error, with the file's folder left out."""
        with pytest.raises(ConfigError) as caught:
            self.load(content, **environment)
        return str(caught.value).replace(f"{self.path.parent}/", "").split("\n")

    def instrument(self, **keys):
        """Values are YAML text. The entry is named `b`, and its keys start on line 3."""
        return self.load(_entry(keys)).instruments["b"]

    def instrument_problems(self, **keys):
        return self.problems(_entry(keys))


def _entry(keys):
    defaults = {key: value for key, value in {"driver": "mt-sics", "link": "port"}.items() if key not in keys}
    return "instruments:\n  b:\n" + "".join(f"    {key}: {value}\n" for key, value in (keys | defaults).items())


@pytest.fixture
def mapping(tmp_path):
    return MappingFile(tmp_path / "lab.yaml")


@pytest.fixture
def install(monkeypatch):
    """Adds an entry point for this test, from its name and what loads it."""
    return lambda name, load: monkeypatch.setitem(installed_drivers(), name, SimpleNamespace(load=load))
