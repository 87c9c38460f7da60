"""The object `Gateway`, for what is of all instruments: the results in their order, and the attention list."""

import json

from asyncua import ua

from labgate.opcua.common.sources import our_property
from labgate.opcua.model.instance import Part, node_id
from labgate.opcua.model.node import Method, Source
from labgate.opcua.model.space import AddressSpace
from labgate.runtime.commands.caller import Caller
from labgate.runtime.gateway import Gateway


def add_gateway(space: AddressSpace, gateway: Gateway) -> None:
    async def results_after(_: Caller, after: int, most: int) -> tuple[list[ua.NodeId], int]:
        found, last = await gateway.results_after(after, most)
        units = {name: each.unit_name for name, each in gateway.instruments.value.items()}
        paths = (
            ("DeviceSet", name, "FunctionalUnitSet", units.get(name, "Unit"), "ProgramManager", "ResultSet", run_id)
            for name, run_id in found
        )
        return [node_id(*path) for path in paths], last

    def attention() -> list[str]:
        return [json.dumps(each.as_json(), ensure_ascii=False) for each in gateway.context.attention.entries]

    children = {
        "ResultsAfter": Method(
            results_after,
            [("After", "UInt64"), ("MaxResults", "UInt32")],
            [("Results", "NodeId[]"), ("Last", "UInt64")],
        ),
        "Attention": our_property("String[]", Source(attention, ticks=True)),
        "Acknowledge": Method(gateway.acknowledge, [("Id", "String"), ("Comment", "String")]),
    }
    space.add(
        "Objects", "Gateway", Part("BaseObjectType", children, description="This gateway as a whole."), "Organizes"
    )
