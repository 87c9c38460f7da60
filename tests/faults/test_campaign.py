"""One short seed, and proof that its checks can fail."""

import pytest

from tests.faults.campaign import Campaign, own_disk
from tests.faults.probe import growing
from tests.faults.promises import OLDEST

BREACHES = (
    (1, "never sent"),
    (1, "still Good"),
    (2, "twice"),
    (3, "'template'"),
    (3, "not in the audit trail"),
    (3, "has a runtime of"),
    (3, "the history lacks"),
    (4, "bystander was BadNoCommunication"),
    (5, "was let in"),
)


@pytest.fixture
def _own_disk(tmp_path):
    with own_disk(tmp_path / "state"):
        yield


@pytest.mark.usefixtures("_own_disk")
async def test_the_promises_hold_through_each_kind_of_step(lab):
    campaign = Campaign(lab, seed=1)
    await campaign.begin()
    await campaign.step("exchange", "stall", "repeats", "clock", "churn")
    await campaign.step("filled disk" if lab.state.is_mount() else "full disk", "freeze", seconds=0.3)
    await campaign.step("links", "reload", seconds=0.8)
    await campaign.step("kill", "slow store", only_once=True)
    await campaign.end()
    counts = campaign.record.counts
    assert campaign.record.breaches == []
    for done in (
        "Good values checked",
        "commands Good",
        "starts Good",
        "template changes Good",
        "product changes Good",
        "RTU replies that came again",
        "calls that were held back, and BadRequestCancelledByClient",
    ):
        assert counts[done], counts


async def test_a_broken_product_breaks_each_promise(lab):
    lab.environment = {"FAULTS_SABOTAGE": "1", "LABGATE_SERVER__INSECURE": "true"}
    lab.expects_traceback = True
    campaign = Campaign(lab, seed=1, kinds=("streaming", "polled", "pump"))
    await campaign.begin()
    before = await campaign.probe.usage()
    await campaign.step("links", "churn", fault="silence", seconds=OLDEST + 1)
    assert "tasks" in growing([before, await campaign.probe.usage()])
    await campaign.check_history()

    def unnoticed():
        found = campaign.record.breaches
        return [
            words for promise, words in BREACHES if not any(each == promise and words in what for each, what in found)
        ]

    for turn in range(20):  # Until a load has failed to settle, a preset tare has got through and a run has met a step.
        if unnoticed():
            await (campaign.step("links", fault="unplug", seconds=0.5) if turn % 4 == 3 else campaign.step("clock"))
    assert unnoticed() == []
