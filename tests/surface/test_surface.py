import re

from tests.harness.shared import ROOT
from tests.surface.__main__ import PINNED, surface
from tests.surface.sdk import GATEWAYS_OWN, MODULES, exported, members, pins


def test_all_that_was_released_is_still_there():
    pinned = set(PINNED.read_text().splitlines())
    assert "command labgate run" in pinned
    now = surface()
    # A NodeId that was pinned as a leaf may have gained children.
    assert not [each for each in pinned - now if not any(other.startswith(f"{each}/") for other in now)]


def test_nothing_joins_the_sdk_unnoticed():
    """It could never be taken out again. If it is meant, document it and run `make surface`."""
    assert not set(pins()) - set(PINNED.read_text().splitlines())


def test_each_name_of_the_sdk_is_documented_with_its_members():
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("drivers", "sdk", "modbus", "clients"))
    sections = [set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", each)))) for each in pages.split("\n#")]
    for path, thing in exported().items():
        wanted = {path.rpartition(".")[2], *members(thing)}
        assert not min((wanted - each for each in sections), key=len), path


def test_built_in_drivers_use_only_what_a_plugin_may():
    source = "".join(path.read_text() for path in (ROOT / "drivers").rglob("*.py"))
    assert set(re.findall(r"^from (labgate\.\S+) import", source, re.MULTILINE)) <= set(MODULES[:4])
    kept_back = {
        name for kind, names in GATEWAYS_OWN.items() if kind not in ("Rig", "Template", "Envelope") for name in names
    }
    assert not kept_back & set(re.findall(r"(?<!super\(\))\.(\w+)", source)) - {"split"}
