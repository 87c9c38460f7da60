"""The store of each release, which `make fixture` keeps, opens in this one with all its records."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from labgate import __version__
from labgate.store.database import FILE_NAME
from tests.delivery.support import Receiver
from tests.harness import eventually
from tests.store.fixture import EXPECTED, RELEASES, STORE
from tests.store.populated import USER, CurrentSite, assert_holds


@pytest.mark.parametrize("release", sorted({__version__, *(each.name for each in RELEASES.iterdir())}))
async def test_a_released_store_is_read_back_and_carried_on(lab, release, request):
    expected = json.loads((RELEASES / release / EXPECTED).read_text())
    assert expected["b"] and expected["pump"] and expected["selected"] == ["buffer"]
    count = len(expected["results export"])
    lab.state.mkdir()
    (lab.state / FILE_NAME).write_bytes(gzip.decompress((RELEASES / release / STORE).read_bytes()))
    site = CurrentSite(lab, receiver := Receiver())
    request.addfinalizer(receiver.close)
    lab.mapping["history"] = {"days": 36_500}
    await lab.start()
    site.trust(site.lims)  # The key of the application that the store trusts was not kept.
    await eventually(lambda: site.login(USER), "Good".__eq__)

    assert_holds(await site.read_back(), expected)

    balance = await site.device(USER)
    past = await (await balance.weight.node()).read_raw_history(datetime(2000, 1, 1, tzinfo=UTC), numvalues=100)
    assert {12.5003, 0.01} <= {each.Value.Value for each in past}
    await balance.run("Register Weight")
    assert await eventually(receiver.seqs) == [count + 1]
    assert f"{count + 1} results are intact" in site.arrange("results", "verify")
    assert "intact" in site.arrange("audit", "verify")
