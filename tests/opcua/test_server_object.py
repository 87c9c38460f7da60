"""What the server says of itself: its profiles, namespaces and diagnostics, and that it holds the promised numbers."""

import asyncio
from dataclasses import fields

from asyncua import ua

from labgate import __version__
from labgate.opcua.server.server_object import PROFILES
from tests.harness import refused
from tests.opcua.support import SERVER, WEIGHT, Display, Subscription, ask, notifications, read, statuses

SUMMARY = "Server/ServerDiagnostics/ServerDiagnosticsSummary"


async def test_the_server_object_has_its_capabilities_namespaces_and_summary(lab):
    lab.patch("from labgate.opcua.server import limits; limits.SESSION_SECONDS = 0.01, 3600")
    browser = await Display(lab).start()
    server = browser.at("Server")
    assert await browser.at("Server/ServerCapabilities").value("ServerProfileArray") == PROFILES
    for owner, names in {
        "": "ServerArray NamespaceArray ServerStatus ServiceLevel Auditing ServerRedundancy/RedundancySupport",
        "ServerCapabilities": "LocaleIdArray MinSupportedSampleRate MaxBrowseContinuationPoints MaxArrayLength "
        "MaxStringLength MaxByteStringLength MaxSessions MaxSubscriptions MaxMonitoredItems",
        "ServerCapabilities/OperationLimits": "MaxNodesPerRead MaxNodesPerWrite MaxNodesPerBrowse MaxNodesPerMethodCall"
        " MaxNodesPerRegisterNodes MaxNodesPerTranslateBrowsePathsToNodeIds MaxMonitoredItemsPerCall",
    }.items():
        assert {await server.at(owner).status(name) for name in names.split()} == {"Good"}
    assert "VendorServerInfo" in await server.names()
    assert {"Mandatory", "OptionalPlaceholder"} < set(await server.names("ServerCapabilities/ModellingRules"))
    assert (await ask(browser, "RegisterNodes", NodesToRegister=[WEIGHT])).RegisteredNodeIds == [WEIGHT]
    assert [each.ApplicationUri for each in await browser.client.find_servers()] == await server.value("ServerArray")

    uris, described = await server.value("NamespaceArray"), {}
    for metadata in await (await server.node("Namespaces")).get_children():
        properties = {each.BrowseName.Name: each.NodeId for each in await metadata.get_children_descriptions()}
        names = "NamespaceUri", "NamespaceVersion", "NamespacePublicationDate", "IsNamespaceSubset"
        names += "StaticNodeIdTypes", "StaticNumericNodeIdRange", "StaticStringNodeIdPattern"
        values = await ask(browser, "Read", NodesToRead=[ua.ReadValueId(properties[name], 13) for name in names])
        assert set(statuses(values)) == {"Good"}
        uri, version = (each.Value.Value for each in values[:2])
        assert await metadata.read_browse_name() == ua.QualifiedName(uri, uris.index(uri))
        described[uri] = version
    assert set(described) == {uris[0], *uris[2:13]}
    assert described["urn:labgate"] == __version__

    async def short_lived(client):
        client.session_timeout = 4000

    assert await server.value("ServerDiagnostics/EnabledFlag") is True
    leaving = await lab.connect()
    await Subscription.create(leaving)
    await leaving.client.disconnect()
    await lab.connect(prepare=short_lived)
    await browser.becomes(f"{SUMMARY}/SessionTimeoutCount", 1)
    before = await browser.value(SUMMARY)
    for interval in (10, 10, 20):
        await Subscription.create(browser, interval)
    with refused("BadServiceUnsupported"):
        await ask(browser, "AddNodes")
    summary = await browser.value(SUMMARY)
    assert summary == ua.ServerDiagnosticsSummaryDataType(
        CurrentSessionCount=1,
        CumulatedSessionCount=3,
        SessionTimeoutCount=1,
        CurrentSubscriptionCount=3,
        CumulatedSubscriptionCount=4,
        PublishingIntervalCount=2,
        RejectedRequestsCount=before.RejectedRequestsCount + 1,
    )
    assert {each.name: await browser.value(f"{SUMMARY}/{each.name}") for each in fields(summary)} == vars_of(summary)


def vars_of(structure):
    return {each.name: getattr(structure, each.name) for each in fields(structure)}


async def test_fifty_sessions_five_subscriptions_500_items_and_ten_publish_requests(lab):
    display = Display(lab)
    browser = await display.start()
    others = await asyncio.gather(*(lab.connect() for _ in range(49)))
    assert set(statuses(await asyncio.gather(*(read(each, WEIGHT) for each in others)))) == {"Good"}

    one = ua.BrowseDescription(SERVER, ua.BrowseDirection.Forward, IncludeSubtypes=True)
    pages = await ask(browser, "Browse", NodesToBrowse=[one] * 5, RequestedMaxReferencesPerNode=1)
    rest = await ask(browser, "BrowseNext", ContinuationPoints=[each.ContinuationPoint for each in pages])
    assert statuses(rest.Results) == ["Good"] * 5

    subscriptions = [await Subscription.create(browser, keep_alive=1) for _ in range(5)]
    parameters = [ua.MonitoringParameters(handle, QueueSize=5, DiscardOldest=True) for handle in range(500)]
    items = [ua.MonitoredItemCreateRequest(ua.ReadValueId(WEIGHT, 13), 2, each) for each in parameters]
    created = await subscriptions[0].ask("CreateMonitoredItems", ItemsToCreate=items)
    assert {(each.StatusCode.name, each.RevisedQueueSize) for each in created} == {("Good", 5)}
    await display.show(1, 2, 3, 4)
    published = await asyncio.gather(*(subscriptions[0].publish() for _ in range(10)))
    assert {each.SubscriptionId for each in published} == {each.id for each in subscriptions}
    seen = [[sample.Value.Value for sample in queue] for each in published for queue in notifications(each).values()]
    assert seen == [[0, 1, 2, 3, 4]] * 500
