"""docs/conformance.md claims nothing without a test."""

import re

from labgate.opcua.server.server_object import PROFILES
from tests.harness.shared import ROOT

TEXT = (ROOT / "docs" / "conformance.md").read_text()
TEST = re.compile(r"`([^`]+)::([^`]+)`")


def test_each_named_test_exists():
    named = set(TEST.findall(TEXT))
    assert named
    for path, name in named:
        assert re.search(rf"^(async )?def {name}\(", (ROOT / path).read_text(), re.MULTILINE), f"{path}::{name}"


def test_the_page_lists_the_profiles_that_the_server_claims():
    listed = re.findall(r"`((?:LADS/)?(?:Server|Transport)/[\w-]+)`", TEXT)
    assert {f"http://opcfoundation.org/UA-Profile/{each}" for each in listed} == set(PROFILES)


def test_each_row_names_a_test_or_is_marked_as_not_met():
    rows = [line for line in TEXT.splitlines() if line.startswith("| ") and not line.endswith("| Shown by |")]
    assert rows
    assert [row for row in rows if not TEST.search(row) and "**Not met.**" not in row] == []
