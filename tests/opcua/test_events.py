from datetime import UTC, datetime
from itertools import product
from uuid import UUID

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import unpack_uatype_array, variant_from_binary

from labgate.opcua.model.events import Event
from labgate.opcua.server.casting import cast
from labgate.opcua.server.filters import EventFilter, FilterError
from labgate.opcua.server.operators import evaluate, truth
from tests.opcua.support import SERVER, UNIT, WEIGHT, Display, Subscription, ours, statuses

Operator = ua.FilterOperator
EVENTS = ua.AttributeIds.EventNotifier


def named(name):
    return ua.NodeId(getattr(ua.ObjectIds, name))


def field(path, kind="BaseEventType", attribute=13, index_range=None):
    names = [ua.QualifiedName(each) for each in path.split("/") if path]
    return ua.SimpleAttributeOperand(named(kind), names, attribute, index_range)


def clause(operator, *operands):
    return ua.ContentFilterElement(
        operator, [ua.LiteralOperand(ua.Variant(e)) if isinstance(e, str | int | ua.NodeId) else e for e in operands]
    )


def where(*clauses):
    return ua.EventFilter([field("EventType"), field("Message"), field("Unknown")], ua.ContentFilter(list(clauses)))


def of_type(name):
    return clause(Operator.OfType, named(name))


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
    assert [statuses(each.FilterResult.WhereClauseResult.ElementResults) for each in refusals[2:]] == [
        ["BadFilterOperandInvalid"],
        ["BadFilterOperandCountMismatch"],
        ["BadFilterOperatorUnsupported"],
    ]
    item = await subscription.monitor(9, SERVER, EVENTS, Filter=where(), QueueSize=2**32 - 1)
    assert (item.StatusCode.name, item.RevisedQueueSize, item.RevisedSamplingInterval) == ("Good", 1000, 0)
    assert statuses(item.FilterResult.SelectClauseResults) == ["Good", "Good", "BadNodeIdUnknown"]
    assert not (await subscription.modify(item, 9, Filter=ua.EventFilter([field("Time")]))).FilterResult
    unknown = await subscription.modify(item, 9, Filter=where(clause(99, 1)))
    assert statuses([unknown, *unknown.FilterResult.WhereClauseResult.ElementResults]) == [
        "BadEventFilterInvalid",
        "BadFilterOperatorInvalid",
    ]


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


def test_each_select_clause_has_its_status_and_a_wrong_one_gives_null():
    missing_type = field("Message")
    missing_type.TypeDefinitionId = ua.NodeId(999_999)
    clauses = [
        (field("SourceName", index_range="1:2"), "Good", "al"),
        (field("SourceName", index_range="99"), "Good", None),
        (field("SourceName", "ConditionType"), "Good", "balance"),
        (field("ToState/Id"), "Good", SERVER),
        (field("ToState/Id", "ConditionType"), "BadNodeIdUnknown", None),
        (field("MaintenanceState/CurrentState/Id"), "Good", None),
        (field("ActiveState/Id", "ConditionType"), "Good", None),
        (field("", "ConditionType", ua.AttributeIds.NodeId), "Good", None),
        (field("Mesage"), "BadNodeIdUnknown", None),
        (field("Message/Id"), "BadNodeIdUnknown", None),
        (missing_type, "BadNodeIdUnknown", None),
        (field("Message", "FolderType"), "BadTypeDefinitionInvalid", None),
        (field("Message/"), "BadBrowseNameInvalid", None),
        (field("Message", attribute=99), "BadAttributeIdInvalid", None),
        (field("Message", index_range="x"), "BadIndexRangeInvalid", None),
    ]
    operands, expected, values = map(list, zip(*clauses, strict=True))
    chosen = EventFilter(ua.EventFilter(operands))
    assert statuses(chosen.result.SelectClauseResults) == expected
    data = chosen.fields(Event("TransitionEventType", SERVER, "balance", 100, "", ToState__Id=SERVER))
    assert [each.Value for each in unpack_uatype_array(ua.VariantType.Variant, Buffer(data))] == values
    with pytest.raises(FilterError, match="BadEventFilterInvalid"):
        EventFilter(ua.EventFilter(operands[-7:]))


@pytest.mark.parametrize(
    ("element", "expected", "is_refused"),
    [
        (clause(Operator.Equals, field("Unknown"), 1), ["BadNodeIdUnknown", "Good"], False),
        (of_type("FolderType"), ["BadTypeDefinitionInvalid"], False),
        (clause(Operator.OfType, 5), ["BadFilterLiteralInvalid"], True),
        (clause(Operator.Cast, 5, SERVER), ["Good", "BadFilterLiteralInvalid"], True),
        (clause(Operator.Not, ua.ElementOperand(1)), ["BadFilterElementInvalid"], True),
        (clause(Operator.Not, ua.AttributeOperand()), ["BadFilterOperandInvalid"], True),
        (clause(Operator.IsNull, field("Time", attribute=0)), ["BadAttributeIdInvalid"], True),
    ],
)
def test_each_wrong_operand_is_named(element, expected, is_refused):
    try:
        result, was_refused = EventFilter(where(element)).result, False
    except FilterError as error:
        result, was_refused = error.result, True
    (found,) = result.WhereClauseResult.ElementResults
    assert statuses([found, *found.OperandStatusCodes]) == ["BadFilterOperandInvalid", *expected]
    assert was_refused == is_refused


def test_operands_are_converted_as_asked_or_as_their_types_imply():
    severity, first = field("Severity"), ua.ElementOperand(1)
    assert passes("", clause(Operator.Equals, first, "100"), clause(Operator.Cast, severity, named("String")))
    assert passes("", clause(Operator.Like, first, "1_0"), clause(Operator.Cast, severity, named("String")))
    assert passes("", clause(Operator.Cast, severity, named("Boolean")))
    assert passes("x", clause(Operator.IsNull, first), clause(Operator.Cast, field("SourceName"), named("Duration")))
    assert passes("", clause(Operator.Between, severity, "99", 100))
    assert passes("", clause(Operator.InList, field("EventType"), 5, "i=2041"))
    assert passes("", clause(Operator.Equals, first, 4), clause(Operator.BitwiseAnd, severity, 6))
    assert passes("", clause(Operator.Equals, first, 101), clause(Operator.BitwiseOr, severity, "1"))
    assert passes("", clause(Operator.Not, first), clause(Operator.LessThan, severity, SERVER))
    assert passes("", clause(Operator.GreaterThanOrEqual, severity, 100))
    assert not passes("", clause(Operator.LessThanOrEqual, severity, 99))
    assert not passes("", clause(Operator.Equals, field("Severity", "ConditionType"), 100))


def test_casts():
    guid, time = UUID(int=5), datetime(2030, 1, 2, tzinfo=UTC)
    for value, source, target, expected in [
        (2.5, "Double", "Int16", 3),
        (-2.4, "Double", "Int16", -2),
        (float("nan"), "Double", "Int32", None),
        (1e300, "Double", "Float", None),
        (256, "Int32", "Byte", None),
        (-1, "Int32", "UInt64", None),
        (True, "Boolean", "String", "1"),
        ("TRUE", "String", "Boolean", True),
        ("yes", "String", "Boolean", None),
        ("1.5", "String", "Double", 1.5),
        ("i=2253", "String", "NodeId", SERVER),
        ("2253", "String", "NodeId", None),
        ("2030-01-02T00:00:00Z", "String", "DateTime", time),
        (time, "DateTime", "String", "2030-01-02T00:00:00Z"),
        (time, "DateTime", "Int64", None),
        (guid, "Guid", "ByteString", guid.bytes_le),
        (b"short", "ByteString", "Guid", None),
        (ua.StatusCode(0x80340000), "StatusCode", "UInt16", 0x8034),
        (ua.QualifiedName("a", 2), "QualifiedName", "LocalizedText", ua.LocalizedText("a")),
        ([1, 2], "Byte", "String", ["1", "2"]),
    ]:
        assert cast(ua.Variant(value, ua.VariantType[source]), ua.VariantType[target]).Value == expected, value


def test_no_pair_of_types_breaks_an_operator():
    values = [variant_from_binary(Buffer(bytes([kind]) + bytes(20))) for kind in range(26)]
    values += map(ua.Variant, ("", "[z-a]", "ns=x;i=", "i=-1", "9" * 5000, b"x", [1, 2], ["a"], -1, ua.Range(0, 1)))
    for kind in (Operator.Equals, Operator.LessThan, Operator.Like, Operator.And, Operator.BitwiseOr, Operator.Cast):
        for pair in product(values, [*values, *(ua.Variant(ua.NodeId(each)) for each in range(1, 26))]):
            truth(evaluate(kind, list(pair), None))
