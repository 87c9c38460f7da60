import re

from tests.harness.shared import ROOT
from tests.surface.__main__ import MODULES, PINNED, surface


def test_all_that_was_released_is_still_there():
    pinned = set(PINNED.read_text().splitlines())
    assert "command labgate run" in pinned
    assert not pinned - surface()


def test_built_in_drivers_use_only_what_a_plugin_may():
    source = "".join(path.read_text() for path in (ROOT / "drivers").rglob("*.py"))
    assert set(re.findall(r"^from (labgate\.\S+) import", source, re.MULTILINE)) <= set(MODULES[:3])
