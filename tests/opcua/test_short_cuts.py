"""What the server encodes and decodes by itself, against asyncua's codec."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from labgate.opcua.server import encoding
from labgate.opcua.server.decoding import usual_publish
from tests.opcua.support import Display, Subscription, notifications, request, shown

NUMBERS = st.integers(0, 2**32 - 1)


def publish_request(token, pairs=(), **header):
    made = request("Publish", SubscriptionAcknowledgements=[ua.SubscriptionAcknowledgement(*each) for each in pairs])
    made.RequestHeader = ua.RequestHeader(ua.NodeId(token, 1), **header)
    return struct_to_binary(made)


@given(st.binary(min_size=32, max_size=32), NUMBERS, NUMBERS, st.lists(st.tuples(NUMBERS, NUMBERS), max_size=5))
def test_a_usual_publish_request_is_read_whole_or_not_at_all(token, handle, timeout, pairs):
    data = publish_request(token, pairs, RequestHandle=handle, TimeoutHint=timeout)
    header, acknowledged = usual_publish(data)
    assert (header.AuthenticationToken, header.RequestHandle) == (ua.NodeId(token, 1), handle)
    assert (header.TimeoutHint, acknowledged) == (timeout, pairs)
    assert usual_publish(data[:-8]) is None and usual_publish(data + bytes(8)) is None


async def test_an_unusual_publish_request_is_served_as_well(lab):
    assert usual_publish(publish_request(bytes(32), AuditEntryId="x")) is None
    browser = await Display(lab).start()
    subscription = await Subscription.create(browser)
    await subscription.monitor(1)
    first = await subscription.publish()
    assert shown(notifications(first)[1]) == [0]
    number = first.NotificationMessage.SequenceNumber
    results = (await subscription.publish(*[number] * 101)).Results
    assert [each.name for each in results] == ["Good"] + ["BadSequenceNumberUnknown"] * 100


@given(NUMBERS, NUMBERS, NUMBERS, st.lists(NUMBERS, max_size=3), st.booleans())
def test_a_publish_response_reads_back(handle, subscription, sequence, available, has_more):
    message = encoding.notification_message(sequence, [encoding.status_change(ua.StatusCodes.BadTimeout)])
    result = encoding.publish_result(subscription, available, has_more, message)
    buffer = ua.utils.Buffer(encoding.encode(encoding.publish_response(result, [0]), handle))
    response = struct_from_binary(ua.PublishResponse, buffer)
    seen, header = response.Parameters, response.ResponseHeader
    assert not buffer and response.TypeId == ua.PublishResponse().TypeId
    assert (header.RequestHandle, header.ServiceResult.name, seen.Results) == (handle, "Good", [ua.StatusCode()])
    assert (seen.SubscriptionId, seen.AvailableSequenceNumbers) == (subscription, available)
    assert (seen.MoreNotifications, seen.NotificationMessage.SequenceNumber) == (has_more, sequence)
    assert [each.Status.name for each in seen.NotificationMessage.NotificationData] == ["BadTimeout"]
