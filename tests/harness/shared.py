from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def shared(name):
    """Material that is kept beside the checkout, since it is not ours to ship. The test is skipped without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not there")
    return path
