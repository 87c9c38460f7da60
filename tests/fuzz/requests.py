"""A good request for each service."""

import struct
from datetime import UTC, datetime

from asyncua import ua

from tests.opcua.support import CLOCK, NAMESPACES, SERVER, STATE, UNIT, WEIGHT, ours, request, settings
from tests.opcua.test_browsing import DEVICE, everything_of
from tests.opcua.test_events import EVENTS, Operator, clause, field, of_type, where

START, END = datetime(2000, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)
URL = "opc.tcp://127.0.0.1:4840"
FILTERS = [
    where(clause(Operator.Or, *map(ua.ElementOperand, (1, 2))), of_type("BaseEventType"), clause(Operator.IsNull, 1)),
    where(clause(Operator.Like, field("Message"), "%[a-c]_"), clause(Operator.Not, field("SourceNode"))),
    where(clause(Operator.Between, field("Severity"), 1, 900), clause(Operator.Cast, "1", ua.NodeId(6))),
    where(clause(Operator.InList, field("EventType"), ua.NodeId(2041), "x"), clause(Operator.BitwiseAnd, 1, 2)),
    where(clause(Operator.GreaterThan, field("Time"), ua.LiteralOperand(ua.Variant(START)))),
    where(clause(Operator.Equals, ua.AttributeOperand(SERVER, "a", ua.RelativePath(), 13), field("Changes"))),
]


def before_login():
    client = ua.ApplicationDescription("urn:fuzz", DiscoveryUrls=[URL])
    return [
        request("FindServers", EndpointUrl=URL, ServerUris=["urn:other"], LocaleIds=["en"]),
        request("GetEndpoints", EndpointUrl=URL),
        request("CreateSession", ClientDescription=client, EndpointUrl=URL, RequestedSessionTimeout=5000.0),
        request("ActivateSession", UserIdentityToken=ua.AnonymousIdentityToken("anonymous")),
        request("ActivateSession", UserIdentityToken=ua.UserNameIdentityToken("user", "name", b"secret", "plain")),
    ]


def in_session(subscription):
    def watching(service, **parameters):
        return request(service, SubscriptionId=subscription, **parameters)

    def item(target, chosen=None):
        parameters = settings(1, SamplingInterval=100.0, Filter=chosen)
        return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, parameters)

    def history(details, node, point=None):
        wanted = [ua.HistoryReadValueId(node, ContinuationPoint=point)]
        return request("HistoryRead", HistoryReadDetails=details, NodesToRead=wanted, ReleaseContinuationPoints=False)

    def call(owner, name, *arguments):
        given = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
        wanted = ua.CallMethodRequest(ours(owner), ours(f"{owner}/{name}"), given)
        return request("Call", MethodsToCall=[wanted])

    reads = [
        ua.ReadValueId(WEIGHT, 13),
        ua.ReadValueId(CLOCK, 13),
        ua.ReadValueId(NAMESPACES, 13, "1:3,0:4"),
        ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_ServerStatus), 13, None, ua.QualifiedName("Default Binary")),
        ua.ReadValueId(ours(f"{UNIT}/ProgramManager/ResultSet/missing"), 4),
    ]
    path = ua.RelativePath([ua.RelativePathElement(ua.NodeId(33), False, True, ua.QualifiedName("Model", 3))])
    deadband, raw = ua.DataChangeFilter(1, 1, 0.5), ua.ReadRawModifiedDetails(False, START, END, 1, True)
    nothing = ua.Variant([], ua.VariantType.ExtensionObject)
    timing = {"RequestedPublishingInterval": 50.0, "RequestedLifetimeCount": 1000, "RequestedMaxKeepAliveCount": 5}
    return [
        request("Read", NodesToRead=reads),
        request("Write", NodesToWrite=[ua.WriteValue(ours("DeviceSet/b/AssetId"), 13, None, ua.DataValue("x"))]),
        history(raw, WEIGHT),
        history(raw, WEIGHT, struct.pack("<4sq", b"hist", 10**15)),
        history(ua.ReadEventDetails(1, END, START, FILTERS[0]), DEVICE, struct.pack("<4sqI16x", b"evnt", 10**16, 1)),
        *(history(ua.ReadEventDetails(1, START, END, each), SERVER) for each in FILTERS[1:4]),
        request("Browse", NodesToBrowse=[everything_of(DEVICE)], RequestedMaxReferencesPerNode=2),
        request("BrowseNext", ContinuationPoints=[bytes(8)]),
        request("TranslateBrowsePathsToNodeIds", BrowsePaths=[ua.BrowsePath(DEVICE, path)]),
        request("RegisterNodes", NodesToRegister=[WEIGHT]),
        request("UnregisterNodes", NodesToUnregister=[WEIGHT]),
        call("DeviceSet/b/Lock", "InitLock", "context"),
        call(STATE, "StartProgram", "Register Weight", nothing, "job", "task", nothing),
        call(f"{UNIT}/ProgramManager", "Download", "Register Weight"),
        request("CreateSubscription", **timing),
        watching("ModifySubscription", **timing),
        request("SetPublishingMode", SubscriptionIds=[subscription]),
        watching("CreateMonitoredItems", ItemsToCreate=[item(reads[0], deadband), *map(item, reads[1:])]),
        *(
            watching("CreateMonitoredItems", ItemsToCreate=[item(ua.ReadValueId(SERVER, EVENTS), each)])
            for each in FILTERS
        ),
        watching(
            "ModifyMonitoredItems", ItemsToModify=[ua.MonitoredItemModifyRequest(1, settings(1, Filter=deadband))]
        ),
        watching("SetMonitoringMode", MonitoredItemIds=[1, 2]),
        watching("SetTriggering", TriggeringItemId=1, LinksToAdd=[2], LinksToRemove=[3]),
        watching("DeleteMonitoredItems", MonitoredItemIds=[3]),
        watching("Republish", RetransmitSequenceNumber=1),
        request("Publish", SubscriptionAcknowledgements=[ua.SubscriptionAcknowledgement(subscription, 1)]),
        request("TransferSubscriptions", SubscriptionIds=[subscription]),
        request("DeleteSubscriptions", SubscriptionIds=[subscription + 1]),
        request("Cancel", RequestHandle=1),
    ]
