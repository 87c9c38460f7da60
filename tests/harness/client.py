"""A client that finds everything by browsing, and knows the standard's structures from their published layout."""

import struct
from contextlib import contextmanager
from dataclasses import dataclass

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import Primitives

from tests.harness.waiting import eventually

LADS = "http://opcfoundation.org/UA/LADS/"
KEY_VALUE_ENCODING, SAMPLE_INFO_ENCODING = 5045, 5042

BadStatus = ua.UaStatusCodeError


@contextmanager
def refused(status):
    with pytest.raises(BadStatus) as caught:
        yield
    assert ua.StatusCode(caught.value.code).name == status


def body_of(structure):
    """Whether or not this process has learnt to decode it."""
    return structure.Body if isinstance(structure, ua.ExtensionObject) else ua.ua_binary.struct_to_binary(structure)


def texts(structure):
    """The fields of a KeyValueType or SampleInfoType."""
    buffer, fields = ua.utils.Buffer(body_of(structure)), []
    while buffer:
        fields.append(Primitives.String.unpack(buffer))
    return tuple(fields)


def gross_net_tare(structure):
    return struct.unpack("<3d", body_of(structure))


class Recorder:
    def __init__(self):
        self.values, self.events = [], []

    def datachange_notification(self, node, value, data):
        self.values.append(data.monitored_item.Value)

    def event_notification(self, event):
        self.events.append(event)

    def status_change_notification(self, status):
        pass


@dataclass
class Browser:
    """Paths are browse names below `root`, whatever their namespace. `*` is the first object."""

    client: object
    root: object = None

    async def node(self, path=""):
        node = await self.root() if self.root else self.client.nodes.objects
        for name in filter(None, path.split("/")):
            children = await node.get_children_descriptions()
            found = [c for c in children if name == c.BrowseName.Name or (name == "*" and c.NodeClass == 1)]
            assert found, f"no {name} of {path} among {[c.BrowseName.Name for c in children]}"
            node = self.client.get_node(found[0].NodeId)
        return node

    def at(self, path):
        found = []

        async def root():
            if not found:
                found.append(await self.node(path))
            return found[0]

        return Browser(self.client, root)

    def device(self, name):
        return Device(self, name)

    async def names(self, path=""):
        return [c.BrowseName.Name for c in await (await self.node(path)).get_children_descriptions()]

    async def members(self, path=""):
        return [name for name in await self.names(path) if name != "NodeVersion"]

    async def read(self, path=""):
        """The DataValue, whatever its status."""
        return await (await self.node(path)).read_data_value(raise_on_bad_status=False)

    async def status(self, path=""):
        return (await self.read(path)).StatusCode.name

    async def value(self, path=""):
        """Must be Good. A LocalizedText comes as its text."""
        seen = await self.read(path)
        assert seen.StatusCode.is_good(), f"{path} is {seen.StatusCode.name}"
        return plain(seen)

    async def becomes(self, path, value=..., status="Good", seconds=10):
        def matches(seen):
            return seen.StatusCode.name == status and (value is ... or plain(seen) == value)

        return await eventually(lambda: self.read(path), matches, seconds)

    async def call(self, path, *arguments):
        owner, _, _ = path.rpartition("/")
        return await (await self.node(owner)).call_method(await self.node(path), *arguments)

    async def watch(self, path="", **options):
        """A list that grows by each DataValue."""
        recorder = Recorder()
        subscription = await self.client.create_subscription(10, recorder)
        await subscription.subscribe_data_change(await self.node(path), **{"queuesize": 100} | options)
        await eventually(lambda: recorder.values)
        return recorder.values

    async def listen(self, path="", event_type=ua.ObjectIds.BaseEventType):
        """A list that grows by each event."""
        recorder = Recorder()
        subscription = await self.client.create_subscription(10, recorder)
        await subscription.subscribe_events(await self.node(path), event_type)
        return recorder.events

    async def structures(self, encoding, rows):
        type_id = ua.NodeId(encoding, await self.client.get_namespace_index(LADS))
        objects = [ua.ExtensionObject(type_id, Body=b"".join(map(Primitives.String.pack, row))) for row in rows]
        return ua.Variant(objects, ua.VariantType.ExtensionObject)

    async def key_values(self, pairs):
        return await self.structures(KEY_VALUE_ENCODING, pairs.items() if isinstance(pairs, dict) else pairs)

    async def download(self, path):
        """`path` is a member of a FileSet."""
        file = self.at(f"{path}/File")
        handle = ua.Variant(await file.call("Open", ua.Variant(1, ua.VariantType.Byte)), ua.VariantType.UInt32)
        data = await file.call("Read", handle, ua.Variant(await file.value("Size"), ua.VariantType.Int32))
        await file.call("Close", handle)
        return data


def plain(seen):
    value = seen.Value.Value
    return value.Text if isinstance(value, ua.LocalizedText) else value


class Device:
    """One instrument's faces."""

    def __init__(self, browser, name):
        self.browser, self.client, self.name = browser, browser.client, name
        self.lads = browser.at(f"DeviceSet/{name}")
        self.scale = browser.at(f"Machines/{name}")
        self.unit = self.lads.at("FunctionalUnitSet/*")
        self.functions = self.unit.at("FunctionSet")
        self.weight = self.functions.at("CurrentWeight/SensorValue")
        self.state = self.unit.at("FunctionalUnitState")
        self.programs = self.unit.at("ProgramManager")
        self.results = self.programs.at("ResultSet")

    async def online(self):
        await self.lads.becomes("DeviceState/CurrentState", "Operate")

    async def weighs(self, value=..., status="Good", seconds=10):
        return await self.weight.becomes("", value, status, seconds)

    async def reaches(self, state, seconds=10):
        machine = "" if state in ("Stopped", "Running", "Aborted") else "RunningStateMachine/"
        await self.state.becomes(f"{machine}CurrentState", state, seconds=seconds)

    async def start(self, template, properties=(), job="", task="", samples=()):
        """A sample is its id, or container, id, position and custom data. Returns the run id."""
        rows = [("", each, "", "") if isinstance(each, str) else each for each in samples]
        pairs, infos = (
            await self.browser.key_values(properties),
            await self.browser.structures(SAMPLE_INFO_ENCODING, rows),
        )
        return await self.state.call("StartProgram", template, pairs, job, task, infos)

    async def upload(self, blob, parameters=()):
        """Returns the template id."""
        pairs = await self.browser.key_values(parameters)
        return await self.programs.call("Upload", pairs, ua.Variant(blob, ua.VariantType.ByteString))

    async def result(self, run_id, seconds=20):
        await eventually(self.results.members, lambda listed: run_id in listed, seconds)
        return self.results.at(run_id)

    async def run(self, template, **arguments):
        """Starts, and returns the result."""
        return await self.result(await self.start(template, **arguments))
