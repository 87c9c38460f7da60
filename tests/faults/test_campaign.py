"""One short seed, and proof that its checks can fail."""

import re
from contextlib import closing
from functools import partial

import pytest

from tests.faults.campaign import Campaign, own_disk
from tests.faults.instruments import KINDS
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
FURTHER_BREACHES = (
    (1, "(chiller|hygrometer)-0 never sent"),
    (1, "of meter-0 holds .* not sent as stable during its run"),
    *((2, f"{each}-0 heard .* twice") for each in ("valve", "syringe", "bath")),
    (2, "from an old page"),
    *((3, f"{each}-0 printed .* no result") for each in ("meter", "analyser", "titrator")),
    *((3, f"{each}-0 printed .* two results") for each in ("meter", "analyser", "titrator")),
    *((3, f"the {each} never got") for each in ("folder", "webhook")),
    *((3, each) for each in ("another id or hash", "out of order", "again, and changed")),
    (4, "did not outlive its connection"),
    (4, "outlived its connection lacks"),
    *((6, f"lacks .*/{each}") for each in ("health", "alarm", "delivery/lims", "delivery/eln", "printout", "run")),
    (6, "has bystander/health for no cause"),
)
LAST_BREACHES = (
    (1, "oven-0 never sent"),
    (2, "stirrer-0 heard .* told as refused"),
    (6, "an exchange was not told"),
    (6, "cannot be acknowledged"),
)
LATE_COMMANDS = {
    "stall": "which was held back",
    "freeze": "which was held back|waited through a hold-up",
    "slow store": "long after its TimeoutHint",
}
LEFT_TO_THE_SOAK = ("ohaus", "radwag", "sartorius-sbi", "and-standard", "network-oven", "hotplate", "chamber")


def unnoticed(campaign, breaches):
    found = campaign.record.breaches
    return [
        words for promise, words in breaches if not any(each == promise and re.search(words, it) for each, it in found)
    ]


@pytest.fixture
def _own_disk(tmp_path):
    with own_disk(tmp_path / "state"):
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("_own_disk")
async def test_the_promises_hold_through_each_kind_of_step(lab):
    with closing(Campaign(lab, seed=1, kinds=[each for each in KINDS if each not in LEFT_TO_THE_SOAK])) as campaign:
        await campaign.begin()
        await campaign.step("cut", "exchange", "stall", "repeats", "clock", "alarm", seconds=1)
        await campaign.step("filled disk" if lab.state.is_mount() else "full disk", "freeze", seconds=0.3)
        await campaign.step("links", "reload", "outage", seconds=0.8)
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
        "commands from the page Good",
        "results delivered to the folder",
        "results delivered to the webhook",
        "values in subscriptions that outlived a connection",
        "entries rightly in the attention list after a step: alarm",
        *(f"completed on {each}" for each in ("Meter", "Analyser", "Titrator")),
        "replies that came again",
        "calls that were held back, and BadRequestCancelledByClient",
    ):
        assert counts[done], counts


@pytest.mark.slow
async def test_a_broken_product_breaks_each_promise(lab):
    lab.environment = {"FAULTS_SABOTAGE": "sabotage", "LABGATE_SERVER__INSECURE": "true"}
    lab.expects_traceback = True
    campaign = Campaign(lab, seed=1, kinds=("streaming", "polled", "pump"), is_bare=True)
    await campaign.begin()
    before = await campaign.probe.usage()
    await campaign.step("links", "churn", fault="silence", seconds=OLDEST + 1)
    assert "tasks" in growing([before, await campaign.probe.usage()])
    await campaign.check_history()
    for turn in range(20):  # Until a load has failed to settle, a preset tare has got through and a run has met a step.
        if unnoticed(campaign, BREACHES):
            await (campaign.step("links", fault="unplug", seconds=0.5) if turn % 4 == 3 else campaign.step("clock"))
    assert unnoticed(campaign, BREACHES) == []


@pytest.mark.slow
@pytest.mark.timeout(900)
async def test_further_sabotage_is_noticed(lab):
    lab.environment = {"FAULTS_SABOTAGE": "further_sabotage"}
    kinds = ("streaming", "pump", "bath", "chiller", "hygrometer", "valve", "syringe", "meter", "analyser", "titrator")
    with closing(Campaign(lab, seed=1, kinds=kinds)) as campaign:
        campaign.patience = 3
        await campaign.begin()
        await campaign.step("cut", "alarm", "clock", seconds=6)
        await campaign.step("links", "outage", fault="unplug", seconds=0.5)
        await campaign.abort_a_run()
        for turn in range(20):  # Until noise has hit a digit, and each kind of click has had its turn.
            if left := unnoticed(campaign, FURTHER_BREACHES):
                print(left)
                await (
                    campaign.step("cut", seconds=8) if turn % 2 else campaign.step("links", fault="noise", seconds=6)
                )
    assert unnoticed(campaign, FURTHER_BREACHES) == []


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.usefixtures("_own_disk")
async def test_the_last_sabotage_is_noticed(lab):
    lab.environment = {"FAULTS_SABOTAGE": "last_sabotage"}
    kinds = ("streaming", "polled", "pump", "bath", "sequenced", "oven", "second-oven", "stirrer", "hygrometer")
    with closing(Campaign(lab, seed=1, kinds=kinds)) as campaign:
        campaign.patience, breaches = 3, campaign.record.breaches

        async def until_noticed(wanted, step):
            for _ in range(12):
                await step()
                if not unnoticed(campaign, wanted):
                    return
            pytest.fail(f"{unnoticed(campaign, wanted)} are not among {breaches}")

        async def spoil_and_acknowledge():
            await campaign.step("repeats", "alarm", "exchange")
            await campaign.acknowledge()

        await campaign.begin()
        for kind, words in LATE_COMMANDS.items():
            breaches.clear()
            await until_noticed([(2, words)], partial(campaign.step, kind))
        await until_noticed(LAST_BREACHES, spoil_and_acknowledge)
        if lab.state.is_mount():
            await until_noticed([(6, "lacks gateway/store")], partial(campaign.step, "filled disk", seconds=0.3))
        await until_noticed([(4, "a session was dropped")], partial(campaign.call_once, "pump-0", "Unhold"))
