from dataclasses import replace

from asyncua import ua

from tests.harness import refused
from tests.opcua.support import STATE, ask, ours, statuses

DEVICE = ours("DeviceSet/b")


def everything_of(node, **more):
    fields = {"BrowseDirection": ua.BrowseDirection.Both, "ReferenceTypeId": ua.NodeId(), "IncludeSubtypes": True}
    return ua.BrowseDescription(NodeId=node, **fields | {"ResultMask": 63} | more)


async def browse(browser, *wanted, size=0):
    return await ask(browser, "Browse", NodesToBrowse=list(wanted), RequestedMaxReferencesPerNode=size)


async def browse_next(browser, page, release=False):
    points = [page.ContinuationPoint]
    return (await ask(browser, "BrowseNext", ContinuationPoints=points, ReleaseContinuationPoints=release)).Results[0]


async def test_continuation_points(lab):
    lab.add("b", plugged=False)
    await lab.start()
    browser, stranger = await lab.connect(), await lab.connect()
    (whole,) = await browse(browser, everything_of(DEVICE))
    assert len(whole.References) > 10

    pages = await browse(browser, everything_of(DEVICE), size=4)
    assert statuses([await browse_next(stranger, pages[0])]) == ["BadContinuationPointInvalid"]
    while pages[-1].ContinuationPoint:
        pages.append(await browse_next(browser, pages[-1]))
    assert max(len(page.References) for page in pages) == 4
    assert [each for page in pages for each in page.References] == whole.References
    assert statuses([await browse_next(browser, pages[0])]) == ["BadContinuationPointInvalid"]

    (page,) = await browse(browser, everything_of(DEVICE), size=1)
    assert (await browse_next(browser, page, release=True)).References == []
    assert statuses([await browse_next(browser, page)]) == ["BadContinuationPointInvalid"]

    abandoned = await browse(browser, *[everything_of(DEVICE)] * 65, size=1)
    assert statuses(abandoned) == ["Good"] * 64 + ["BadNoContinuationPoints"]
    (page,) = await browse(browser, everything_of(DEVICE), size=1)
    followed = [await browse_next(browser, each) for each in (page, abandoned[0], abandoned[1])]
    assert statuses([page, *followed]) == ["Good", "Good", "BadContinuationPointInvalid", "Good"]


async def test_filters_paths_and_operation_limits(lab):
    lab.add("b", plugged=False)
    await lab.start()
    browser = await lab.connect()
    hierarchical, inverse = ua.NodeId(ua.ObjectIds.HierarchicalReferences), ua.BrowseDirection.Inverse
    methods, parents, exact, *wrong = await browse(
        browser,
        everything_of(ours(STATE), NodeClassMask=ua.NodeClass.Method),
        everything_of(DEVICE, BrowseDirection=inverse, ReferenceTypeId=hierarchical),
        everything_of(DEVICE, ReferenceTypeId=hierarchical, IncludeSubtypes=False),
        everything_of(DEVICE, ReferenceTypeId=DEVICE),
        everything_of(DEVICE, BrowseDirection=ua.BrowseDirection.Invalid),
        everything_of(ours("DeviceSet/b/")),
    )
    assert {each.NodeClass for each in methods.References} == {ua.NodeClass.Method}
    assert {each.BrowseName.Name for each in parents.References} == {"DeviceSet", "Server"}
    assert exact.References == []
    assert statuses(wrong) == ["BadReferenceTypeIdInvalid", "BadBrowseDirectionInvalid", "BadNodeIdUnknown"]

    assert statuses(await browse(browser, everything_of(DEVICE, BrowseDirection=7))) == ["BadBrowseDirectionInvalid"]
    with refused("BadViewIdUnknown"):
        await ask(browser, "Browse", NodesToBrowse=[everything_of(DEVICE)], View=ua.ViewDescription(DEVICE))

    fields = ["ReferenceTypeId", "IsForward", "NodeClass", "BrowseName", "DisplayName", "TypeDefinition"]
    masks = [63, 0, *(1 << bit for bit in range(6))]
    parts = await browse(browser, *(everything_of(DEVICE, ResultMask=each, NodeClassMask=1) for each in masks))
    whole, bare, *single = (each.References[0] for each in parts)
    for name, one in zip(fields, single, strict=True):
        assert one == replace(bare, **{name: getattr(whole, name)}) != bare

    def path(*names, start=DEVICE, **more):
        step = {"ReferenceTypeId": hierarchical, "IsInverse": False, "IncludeSubtypes": True} | more
        steps = [ua.RelativePathElement(TargetName=ua.QualifiedName(each, 3), **step) for each in names]
        return ua.BrowsePath(start, ua.RelativePath(steps))

    paths = [
        (path("DeviceSet", IsInverse=True), "Good"),
        (path("Model", ReferenceTypeId=ua.NodeId()), "Good"),
        (path("Model", IncludeSubtypes=False), "BadNoMatch"),
        (path("Model", ReferenceTypeId=DEVICE), "BadNoMatch"),
        (path("Model", start=ours("missing")), "BadNodeIdUnknown"),
        (path("Model", ""), "BadBrowseNameInvalid"),
        (path(), "BadNothingToDo"),
    ]
    found = await ask(browser, "TranslateBrowsePathsToNodeIds", BrowsePaths=[each for each, _ in paths])
    assert statuses(found) == [expected for _, expected in paths]

    objects = browser.client.nodes.objects
    assert (await objects.get_child(["3:DeviceSet", "2:b", "3:Model"])).nodeid == ours("DeviceSet/b/Model")
    with refused("BadNoMatch"):
        await objects.get_child(["3:DeviceSet", "2:b", "0:Model"])

    limit = await browser.value("Server/ServerCapabilities/OperationLimits/MaxNodesPerRead")
    wanted = ua.ReadValueId(DEVICE, ua.AttributeIds.NodeClass)
    assert statuses(await ask(browser, "Read", NodesToRead=[wanted] * limit)) == ["Good"] * limit
    with refused("BadTooManyOperations"):
        await ask(browser, "Read", NodesToRead=[wanted] * (limit + 1))
    with refused("BadNothingToDo"):
        await ask(browser, "Read", NodesToRead=[])


async def test_registering_nodes_and_discovery(lab):
    lab.add("b", plugged=False)
    await lab.start()
    browser = await lab.connect()
    nodes = [DEVICE, ours("missing")]
    assert (await ask(browser, "RegisterNodes", NodesToRegister=nodes)).RegisteredNodeIds == nodes
    await ask(browser, "UnregisterNodes", NodesToUnregister=nodes)
    with refused("BadNodeIdInvalid"):
        await ask(browser, "RegisterNodes", NodesToRegister=[DEVICE, ours("x" * 4097)])
    for service in ("RegisterNodes", "UnregisterNodes", "Browse", "BrowseNext", "TranslateBrowsePathsToNodeIds"):
        with refused("BadNothingToDo"):
            await ask(browser, service)
    with refused("BadTooManyOperations"):
        await ask(browser, "UnregisterNodes", NodesToUnregister=[ua.NodeId(85)] * 10_001)

    offered = (await ask(browser, "GetEndpoints", EndpointUrl=lab.url)).Endpoints
    binary, https = offered[0].TransportProfileUri, "http://opcfoundation.org/UA-Profile/Transport/https-uabinary"
    for transports, expected in (([https], []), ([https, binary], offered)):
        asked = {"EndpointUrl": lab.url, "ProfileUris": transports, "LocaleIds": ["xx"]}
        assert (await ask(browser, "GetEndpoints", **asked)).Endpoints == expected
    server = offered[0].Server
    for uris, expected in (([], [server]), (["urn:other"], []), (["urn:other", server.ApplicationUri], [server])):
        assert (await ask(browser, "FindServers", EndpointUrl=lab.url, ServerUris=uris)).Servers == expected
