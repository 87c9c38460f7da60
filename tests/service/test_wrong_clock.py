"""A clock that is years ahead, and is then set right."""

import time
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from labgate.runtime.history.ageing import DAY, Age
from labgate.security.own import load_or_create
from labgate.store import history
from labgate.store.database import amendment, snapshot
from tests.faults.probe import Probe
from tests.harness import eventually
from tests.security import pki
from tests.security.test_own_certificate import install

YEARS, KEPT = 5 * 365 * DAY, 30 * DAY


async def test_a_first_start_in_the_future_leaves_nothing_there_and_a_step_deletes_nothing(lab):
    lab.add("balance", maintenance={"clean": {"every_days": 1}})
    clock = Probe(lab)
    clock.step_clock(YEARS)
    await lab.start()
    assert await lab.stop() == 0
    clock.step_clock(-YEARS)
    device = await lab.serve("balance")
    certificate = x509.load_pem_x509_certificate((lab.state / "server-certificate.pem").read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC)
    due = await device.lads.value("Maintenance/clean/PlannedDate")
    assert abs(due - datetime.now(UTC) - timedelta(1)) < timedelta(minutes=1) and "is in the future" in lab.log

    clock.step_clock(YEARS)  # It may have been today's clock that was wrong, so the first date was kept.
    await eventually(lambda: device.lads.value("Maintenance/clean/PlannedDate"), lambda date: date.year > due.year)
    assert await lab.stop() == 0 and "days later than expected" in lab.log
    with snapshot(lab.state) as db:
        assert history.read(db, "balance", *(round((time.time() + each) * 1e6) for each in (-600, 600)), False, 1)


def test_a_certificate_that_is_not_yet_valid_is_kept_and_the_remedy_is_named(tmp_path):
    own = pki.application("gateway", days=(1800, 5000))
    install(tmp_path, own)
    loaded = load_or_create(tmp_path, [])
    assert loaded.certificate == own.certificate and f"run `rm {loaded.path}`" in loaded.concerns([])[0]


@pytest.mark.parametrize("passed", [5, None], ids=["running", "between starts"])
def test_a_step_forwards_is_believed_only_once_it_has_held_for_as_long_as_history_is_kept(passed):
    age = Age(0).after(YEARS, passed, KEPT)
    assert age.oldest(KEPT) == (passed or 0) - KEPT
    assert age.after(10, 5, KEPT).oldest(KEPT) == 10 - KEPT
    age = age.after(YEARS + KEPT - 1, KEPT - 1, KEPT)
    assert age.oldest(KEPT) < 10
    assert age.after(YEARS + KEPT, 1, KEPT).oldest(KEPT) == YEARS


def test_a_weekend_with_the_gateway_off_is_no_step():
    assert Age(0).after(3 * DAY, None, KEPT) == Age(3 * DAY)


def test_values_from_the_future_keep_no_old_ones_from_going(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_PRUNED_AT_ONCE", 2)
    with amendment(tmp_path) as db:
        for at in (10**15, 2 * 10**15, 1):
            history.append(db, {"a": [(at, "GOOD 1")], "b": [(at, "GOOD 1")]})
        history.prune(db, 10**12, 10**9)
        assert db.execute("SELECT min(first), count(*) FROM history").fetchone() == (10**15, 4)
