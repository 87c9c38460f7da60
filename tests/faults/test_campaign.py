"""One short seed, and proof that its checks can fail."""

from pathlib import Path

from tests.faults.campaign import STEPS, Campaign
from tests.faults.promises import OLDEST

BREACHES = (
    (1, "never sent"),
    (1, "still Good"),
    (2, "twice"),
    (3, "'template'"),
    (4, "the bystander was not Good"),
    (5, "was let in"),
)


async def test_the_five_promises_hold_through_each_kind_of_step(lab):
    campaign = Campaign(lab, seed=1)
    await campaign.begin()
    for kind in STEPS:
        await campaign.step(kind)
    await campaign.end()
    counts = campaign.record.counts
    assert campaign.record.breaches == []
    for done in (
        "Good values checked",
        "commands Good",
        "starts Good",
        "template changes Good",
        "product changes Good",
    ):
        assert counts[done], counts


async def test_a_broken_product_breaks_each_promise(lab):
    lab.environment = {"PYTHONPATH": str(Path(__file__).with_name("sabotage")), "LABGATE_SERVER__INSECURE": "true"}
    lab.expects_traceback = True
    campaign = Campaign(lab, seed=1)
    await campaign.begin()
    await campaign.step("links", fault="silence", seconds=OLDEST + 1)

    def unnoticed():
        found = campaign.record.breaches
        return [
            words for promise, words in BREACHES if not any(each == promise and words in what for each, what in found)
        ]

    for _ in range(20):  # Until a load has failed to settle, and a preset tare has got through.
        if unnoticed():
            await campaign.step("links", fault="split", seconds=1)
    assert unnoticed() == []
