from textwrap import dedent

import pytest

from labgate.config.profiles import load_profile


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "p.yaml").write_text(dedent(text).lstrip("\n"))
        return load_profile(tmp_path / "p.yaml")

    return load


@pytest.fixture
def one(load):
    """The driver of a profile with one capability, `X`."""
    return lambda keys, link="": load(f"link: {{{link}}}\ncapabilities:\n  X: {{{keys}}}")
