import gc
import weakref
from collections import Counter
from contextlib import closing

import anyio
import pytest
from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from labgate.config import load_mapping
from labgate.opcua.build import address_space
from labgate.opcua.lads.covers import COVER_MACHINE
from labgate.opcua.lads.functions import CONTROL_MACHINE
from labgate.opcua.lads.maintenance import TASK_MACHINE
from labgate.opcua.lads.states import DEVICE_MACHINE, RUNNING_MACHINE, UNIT_MACHINE
from labgate.opcua.machinetool import PROGRAM_MACHINE
from labgate.opcua.model.declarations import states, transitions
from labgate.opcua.model.instance import Instance, Members, Part, node_id
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.space import CACHED_MEMBERS, AddressSpace
from labgate.opcua.model.table import NAMESPACES, by_id, standard
from labgate.opcua.model.values import encoder, to_variant
from labgate.opcua.server.attributes import attribute_source
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import nobody_to_review
from labgate.runtime.core import state_tables
from labgate.runtime.core.node_ids import path_of
from labgate.runtime.gateway import Gateway
from labgate.security import Role
from labgate.store import Database

CALLER = Caller("anonymous", "urn:test:client", Role.OPERATOR)


def instance(type_name, children=None):
    return Instance(standard("Objects"), "it", Part(type_name, children or {}))


def reachable(space, *roots, keep=lambda node: True):
    found, waiting = {}, list(roots)
    while waiting:
        node = waiting.pop()
        if node.id not in found and keep(node):
            found[node.id] = node
            waiting += [each.target for each in space.references(node, forward=True)]
    return found


@pytest.fixture
async def space(lab):
    """The whole address space for a balance with one result."""
    lab.add("b")
    with closing(Database(lab.state)) as store:
        gateway = Gateway(load_mapping(lab.write()), store, Audit(store, lab.state), nobody_to_review, "urn:test")
        async with gateway.running():
            balance = gateway.instruments.value["b"]
            with anyio.fail_after(30):
                await balance.health.status.until(lambda status: status.online)
            await balance.handler(BalanceService).register_weight(CALLER)
            yield address_space(gateway.instruments)


async def instances(space):
    found, waiting = {}, [node_id("DeviceSet", "b"), node_id("Machines", "b")]
    while waiting:
        if (wanted := waiting.pop()) not in found:
            node = found[wanted] = await space.find(wanted)
            assert node is not None, wanted
            waiting += [each.target.id for each in node.references(True) if isinstance(each.target, Instance)]
    return list(found.values())


def test_mandatory_children_always_exist_and_optional_ones_when_named():
    mandatory = {"Size", "Writable", "UserWritable", "OpenCount", "Open", "Close", "Read", "Write"}
    mandatory |= {"GetPosition", "SetPosition"}
    assert set(instance("FileType").children) == mandatory

    file = instance("FileType", {"MimeType": "text/csv", "Extra": Part("PropertyType", value=1, data_type="Byte")})
    assert set(file.children) == mandatory | {"MimeType", "Extra"}
    assert (file.at("MimeType").name, file.at("Extra").name) == (
        ua.QualifiedName("MimeType"),
        ua.QualifiedName("Extra", 2),
    )
    assert file.at("Size").data_type is standard("UInt64")
    assert file.at("Size").source.sample().status == ua.StatusCodes.BadNoData
    assert [each.Name for each in file.at("Read", "InputArguments").source.sample().value] == ["FileHandle", "Length"]


def test_children_are_inherited_and_placeholders_are_left_out():
    device = instance("LADS:LADSDeviceType")
    assert device.at("SerialNumber").name == ua.QualifiedName("SerialNumber", 3)
    assert device.at("DeviceState", "CurrentState").type is standard("FiniteStateVariableType")
    assert not [
        node.id for node in reachable(AddressSpace(), device, keep=is_instance).values() if "<" in node.name.Name
    ]


def is_instance(node):
    return isinstance(node, Instance)


def test_a_declaration_that_two_paths_reach_is_one_node():
    device = instance("LADS:LADSDeviceType")
    shared = device.at("Identification", "SerialNumber")
    assert shared is device.at("SerialNumber")
    assert shared.id == node_id("it", "SerialNumber")
    assert {each.target for each in shared.references(forward=False)} == {device, device.at("Identification")}


def test_only_the_nodes_that_were_used_are_kept():
    device = instance("LADS:LADSDeviceType")
    used, only_seen = device.at("Identification", "SerialNumber"), weakref.ref(device.children["DeviceState"][1])
    for _ in range(100):
        assert instance("FileType").children
    gc.collect()
    assert only_seen() is None
    assert device.children["SerialNumber"][1] is used is device.at("SerialNumber")


async def test_nothing_is_built_before_it_is_asked_for():
    built = []

    def level(name, **children):
        return Part("BaseObjectType", lambda: built.append(name) or children)

    space = AddressSpace()
    space.add("Objects", "top", level("top", left=level("left", leaf=level("leaf")), right=level("right")), "Organizes")
    list(space.references(standard("Objects"), forward=True))
    assert built == []
    leaf = await space.find(node_id("top", "left", "leaf"))
    assert await space.find(leaf.id) is leaf
    assert built == ["top", "left"]


async def test_members_are_listed_without_being_loaded_and_few_are_kept():
    loaded = Counter()

    async def load(name):
        loaded[name] += 1
        return {} if name.isdigit() else None

    space = AddressSpace()
    space.add("Objects", "set", Part("FolderType", members=Members("FileType", lambda: ["0"], load, True)), "Organizes")
    assert (await space.find(node_id("set"))).child("0").type is standard("FileType")
    assert not loaded
    assert await space.find(node_id("set", "missing")) is None
    for number in (0, *range(CACHED_MEMBERS + 1), 0):
        assert await space.find(node_id("set", str(number), "Size"))
    assert loaded["0"] == 2


async def test_references_agree_in_both_directions_and_ids_follow_the_browse_path(space):
    nodes = await instances(space)
    assert {"Sample Weight", "InitLock", "RegisteredWeight"} < {node.display_name for node in nodes}
    one_way = standard("HasTypeDefinition"), standard("HasDictionaryEntry")
    for node in nodes:
        assert node.id == ua.NodeId("/".join(node.path), 2)
        assert node.path[-1] == node.name.Name
        for forward in (True, False):
            references = [(kind, other.id) for kind, _, other in space.references(node, forward)]
            assert len(set(references)) == len(references), node.id
            for kind, other_id in references:
                other = await space.find(other_id)
                back = [(each.type, each.target.id) for each in space.references(other, not forward)]
                assert kind in one_way or (kind, node.id) in back, (node.id, kind, other_id)


@pytest.mark.slow
async def test_every_attribute_of_every_node_can_be_encoded(space):
    for node in (
        *reachable(space, by_id(ua.NodeId(ua.ObjectIds.RootFolder)), keep=lambda n: not is_instance(n)).values(),
        *await instances(space),
    ):
        for attribute in ua.AttributeIds:
            try:
                source, data_type = attribute_source(space, node, ua.ReadValueId(node.id, attribute), CALLER)
            except StatusError:
                assert attribute > ua.AttributeIds.UserWriteMask
                continue
            value = source.sample().value
            assert encoder(data_type, node.value_rank)(value) == variant_to_binary(to_variant(value, data_type))


@pytest.mark.parametrize("name", ["a/b", "a%2Fb", "%", "%25/", "Sample Weight"])
async def test_any_name_has_one_id(name):
    space = AddressSpace()
    space.add("Objects", name, Part("BaseObjectType"), "Organizes")
    assert path_of(node_id(name).Identifier) == [name]
    assert (await space.find(node_id(name))).name.Name == name
    assert await space.find(ua.NodeId("%", 2)) is None


def test_namespace_indexes_are_pinned():
    companions = ["DI/", "AMB/", "IA/", "Machinery/", "LADS/", "PackML/", "Scales/V2/", "ISA95-JOBCONTROL_V2/"]
    companions += ["Machinery/Jobs/", "MachineTool/", "Dictionary/URI"]
    base = "http://opcfoundation.org/UA/"
    assert list(NAMESPACES.values())[:14] == [base, "", "urn:labgate", *(base + each for each in companions)]


@pytest.mark.parametrize(
    ("table", "machine"),
    [
        ("DEVICE", DEVICE_MACHINE),
        ("UNIT", UNIT_MACHINE),
        ("UNIT", CONTROL_MACHINE),
        ("RUNNING", RUNNING_MACHINE),
        ("COVER", COVER_MACHINE),
        ("MAINTENANCE", TASK_MACHINE),
        ("PRODUCTION", PROGRAM_MACHINE),
    ],
)
def test_the_runtime_has_the_transitions_of_the_nodesets(table, machine):
    assert getattr(state_tables, table) == set(transitions(machine))


def test_state_tables_are_those_of_the_standard():
    def pairs(text):
        return {tuple(each.split(">")) for each in text.split()}

    device, unit, running = state_tables.DEVICE, state_tables.UNIT, state_tables.RUNNING
    assert device == pairs("Initialization>Operate Operate>Sleep Sleep>Operate Operate>Shutdown")
    assert unit == pairs(
        "Stopped>Running Running>Stopping Stopping>Stopped Running>Aborting Aborting>Aborted Aborted>Clearing "
        "Clearing>Stopped"
    )
    assert running > pairs("Idle>Starting Starting>Execute Execute>Completing Completing>Complete Held>Unholding")
    assert ("Held", "Completing") not in running
    machine = "LADS:RunningStateMachineType"
    assert {name for pair in transitions(machine) for name in pair} == set(states(machine))
