from asyncua import ua

from tests.harness import refused
from tests.opcua.support import STATE, ask, ours, statuses

DEVICE = ours("DeviceSet/b")


def everything_of(node, **more):
    fields = {"BrowseDirection": ua.BrowseDirection.Both, "ReferenceTypeId": ua.NodeId(), "IncludeSubtypes": True}
    return ua.BrowseDescription(NodeId=node, ResultMask=63, **fields | more)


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
