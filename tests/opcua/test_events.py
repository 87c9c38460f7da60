import pytest
from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.server.filters import EventFilter
from tests.opcua.support import SERVER, UNIT, WEIGHT, Display, Subscription, ours, statuses

Operator = ua.FilterOperator
EVENTS = ua.AttributeIds.EventNotifier


def field(name):
    return ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.BaseEventType), [ua.QualifiedName(name)], 13)


def clause(operator, *operands):
    return ua.ContentFilterElement(
        operator, [ua.LiteralOperand(ua.Variant(e)) if isinstance(e, str | int | ua.NodeId) else e for e in operands]
    )


def where(*clauses):
    return ua.EventFilter([field("EventType"), field("Message"), field("Unknown")], ua.ContentFilter(list(clauses)))


def of_type(name):
    return clause(Operator.OfType, ua.NodeId(getattr(ua.ObjectIds, name)))


def kinds(events):
    return [ua.ObjectIdNames[kind.Identifier] for kind, *_ in events]


async def test_events_reach_each_notifier_and_pass_through_filters(lab):
    balance = lab.add("b")
    device = await lab.serve("b")
    subscription = await Subscription.create(device.browser)
    both = clause(Operator.And, ua.ElementOperand(1), ua.ElementOperand(2))
    null_path = where()
    null_path.SelectClauses[2].BrowsePath = None
    items = {
        0: (SERVER, where()),
        1: (ours("DeviceSet/b"), where(of_type("BaseEventType"))),
        2: (ours(UNIT), null_path),
        3: (SERVER, where(of_type("BaseModelChangeEventType"))),
        4: (SERVER, where(clause(Operator.Like, field("Message"), "run % of 'Register Weigh_' [a-c]ompleted"))),
        5: (SERVER, where(both, of_type("BaseEventType"), clause(Operator.GreaterThan, field("Severity"), 100))),
    }
    for handle, (node, chosen) in items.items():
        assert (await subscription.monitor(handle, node, EVENTS, Filter=chosen)).StatusCode.is_good()
    run_id = await device.start("Register Weight")
    await device.result(run_id)
    await device.reaches("Stopped")
    balance.load("999")
    await device.weighs(status="BadOutOfRange")

    seen = await subscription.drain()
    assert seen[0] == seen[1] == seen[2]
    assert set(kinds(seen[0])) == {"BaseEventType", "TransitionEventType", "GeneralModelChangeEventType"}
    assert kinds(seen[3]) == ["GeneralModelChangeEventType"]
    assert [(text.Text, unknown) for _, text, unknown in seen[4] + seen[5]] == [
        (f"run {run_id} of 'Register Weight' completed", None),
        ("overloaded", None),
    ]

    refusals = [
        await subscription.monitor(9, WEIGHT, EVENTS, Filter=where()),
        await subscription.monitor(9, SERVER, EVENTS),
        await subscription.monitor(9, SERVER, EVENTS, Filter=where(clause(Operator.Not, ua.ElementOperand(0)))),
        await subscription.monitor(9, SERVER, EVENTS, Filter=where(clause(Operator.Equals, 1))),
        await subscription.monitor(9, SERVER, EVENTS, Filter=where(clause(Operator.InView, SERVER))),
    ]
    assert statuses(refusals) == ["BadNotReadable", *["BadEventFilterInvalid"] * 3, "BadMonitoredItemFilterUnsupported"]


async def test_a_subscriber_is_told_of_events_that_its_queue_could_not_hold(lab):
    display = Display(lab)
    subscription = await Subscription.create(await display.start())
    overloads = where(clause(Operator.Equals, field("Message"), "overloaded"))
    await subscription.monitor(1, SERVER, EVENTS, Filter=overloads)
    await subscription.monitor(2, SERVER, EVENTS, Filter=overloads, DiscardOldest=False)
    await display.show(*["S +", 1] * 110)
    seen = await subscription.drain()
    assert kinds(seen[1]) == ["EventQueueOverflowEventType"] + ["BaseEventType"] * 99
    assert kinds(seen[2]) == ["BaseEventType"] * 99 + ["EventQueueOverflowEventType"]


def passes(text, *clauses):
    return EventFilter(where(*clauses)).fields(Event("BaseEventType", SERVER, "b", 100, text)) is not None


@pytest.mark.parametrize(
    ("pattern", "match", "other"),
    [
        ("a%", "a\nb", "ba"),
        ("a_c", "abc", "ac"),
        ("a*?", "a*?", "abc"),
        (r"5\%", "5%", "55"),
        (r"a\!", "a!", "ab"),
        (r"\[a]", "[a]", "a"),
        ("5[%_]", "5%", "5*"),
        ("[^a-c]", "d", "b"),
        ("[!a]", "!", "b"),
        ("%a" * 50 + "b", "a" * 200 + "b", "a" * 200),
        ("a" * 300 + "b", "a" * 300 + "b", "a" * 256),
    ],
    ids=lambda text: text[:10],
)
def test_like(pattern, match, other):
    like = clause(Operator.Like, field("Message"), pattern)
    assert passes(match, like)
    assert not passes(other, like)


def test_a_comparison_with_a_missing_field_is_neither_true_nor_false():
    unknown, first, second = clause(Operator.Equals, field("Unknown"), 1), ua.ElementOperand(1), ua.ElementOperand(2)
    assert not passes("", unknown)
    assert not passes("", clause(Operator.Not, first), unknown)
    assert passes("", clause(Operator.Or, first, True), unknown)
    assert not passes("", clause(Operator.Not, first), clause(Operator.Or, second, False), unknown)
    assert passes("", clause(Operator.Not, first), clause(Operator.And, second, False), unknown)
    assert passes("", clause(Operator.IsNull, field("Unknown")))
