"""Single service requests, for what asyncua's client would hide, tidy up or do by itself."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from tests.harness import eventually

UNIT = "DeviceSet/b/FunctionalUnitSet/BalanceUnit"
STATE = f"{UNIT}/FunctionalUnitState"


def ours(path):
    return ua.NodeId(path, 2)


WEIGHT = ours(f"{UNIT}/FunctionSet/CurrentWeight/SensorValue")
SERVER = ua.NodeId(ua.ObjectIds.Server)
NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
CLOCK = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
MOVING = "UncertainSensorNotAccurate"


def request(service, **parameters):
    made = getattr(ua, f"{service}Request")()
    for name, value in parameters.items():
        setattr(made.Parameters, name, value)
    return made


async def ask(browser, service, **parameters):
    """The response's parameters, or its results if it has only those."""
    data = await browser.client.uaclient.protocol.send_request(request(service, **parameters))
    response = struct_from_binary(getattr(ua, f"{service}Response"), data)
    return getattr(response, "Parameters", None) or getattr(response, "Results", response)


def send(browser, service, **parameters):
    """Sends a request at once. Gives its handle, and what awaits its response."""
    made, protocol = request(service, **parameters), browser.client.uaclient.protocol
    answer = protocol._send_request(made, 30)

    async def response():
        protocol.check_answer(data := await answer, "")
        return struct_from_binary(getattr(ua, f"{service}Response"), data)

    return made.RequestHeader.RequestHandle, response()


async def read(browser, node, stamps=ua.TimestampsToReturn.Both, attribute=ua.AttributeIds.Value, **more):
    wanted = ua.ReadValueId(node, attribute, **more)
    return (await ask(browser, "Read", NodesToRead=[wanted], TimestampsToReturn=stamps))[0]


def statuses(results):
    return [getattr(each, "StatusCode", each).name for each in results]


def transport(browser):
    return browser.client.uaclient.protocol.transport


class Display:
    """A balance `b` that says only what the test gives it, and whose silence never counts."""

    def __init__(self, lab, **keys):
        self._lab, self._simulator = lab, lab.add("b", acquire="listen", period=3600, **keys)

    async def start(self):
        await self._lab.start()
        self._browser = await self._lab.connect()
        await self.wake()
        return self._browser

    async def wake(self):
        """Shows 0 g, until the gateway listens."""

        async def first_line():
            self._simulator.send("S S 0 g")
            return (await read(self._browser, WEIGHT)).StatusCode.is_good()

        await eventually(first_line)
        await self.show()

    async def show(self, *lines):
        """Returns once the gateway has taken them all. A number is a stable weight in grams."""
        counter = ours("DeviceSet/b/Diagnostics/UnparsedLines")
        before = (await read(self._browser, counter)).Value.Value
        for line in (*lines, "?"):
            self._simulator.send(line if isinstance(line, str) else f"S S {line} g")
        await eventually(lambda: read(self._browser, counter), lambda seen: seen.Value.Value > before)


class Subscription:
    """Sends a Publish request only when told to."""

    def __init__(self, browser, revised):
        self.browser, self.revised, self.id = browser, revised, revised.SubscriptionId

    @classmethod
    async def create(cls, browser, interval=10, keep_alive=5, lifetime=100_000, **more):
        revised = await ask(
            browser,
            "CreateSubscription",
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=keep_alive,
            RequestedLifetimeCount=lifetime,
            **{"PublishingEnabled": True} | more,
        )
        return cls(browser, revised)

    async def ask(self, service, **parameters):
        return await ask(self.browser, service, SubscriptionId=self.id, **parameters)

    async def monitor(self, handle, node=WEIGHT, attribute=ua.AttributeIds.Value, index_range=None, **parameters):
        item = ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, attribute, index_range), ua.MonitoringMode.Reporting, settings(handle, **parameters)
        )
        both = ua.TimestampsToReturn.Both
        return (await self.ask("CreateMonitoredItems", ItemsToCreate=[item], TimestampsToReturn=both))[0]

    async def modify(self, item, handle, stamps=ua.TimestampsToReturn.Both, **parameters):
        change = ua.MonitoredItemModifyRequest(item.MonitoredItemId, settings(handle, **parameters))
        return (await self.ask("ModifyMonitoredItems", ItemsToModify=[change], TimestampsToReturn=stamps))[0]

    async def set_mode(self, mode, *items):
        ids = [each.MonitoredItemId for each in items]
        await self.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=ids)

    async def publish(self, *acknowledged):
        pairs = [ua.SubscriptionAcknowledgement(self.id, number) for number in acknowledged]
        return await ask(self.browser, "Publish", SubscriptionAcknowledgements=pairs)

    async def drain(self):
        """All that comes before the next keep-alive."""
        seen = {}
        while more := notifications(await self.publish()):
            for handle, entries in more.items():
                seen.setdefault(handle, []).extend(entries)
        return seen


def shown_by_handle(seen):
    return {handle: shown(samples) for handle, samples in seen.items()}


def settings(handle, **parameters):
    return ua.MonitoringParameters(ClientHandle=handle, **{"QueueSize": 100, "DiscardOldest": True} | parameters)


def notifications(published):
    """By client handle: DataValues, or each event's fields."""
    seen = {}
    for data in published.NotificationMessage.NotificationData:
        for each in getattr(data, "MonitoredItems", ()):
            seen.setdefault(each.ClientHandle, []).append(each.Value)
        for each in getattr(data, "Events", ()):
            seen.setdefault(each.ClientHandle, []).append([field.Value for field in each.EventFields])
    return seen


def shown(samples):
    """A Good value as itself, and any other as its status."""
    return [each.Value.Value if each.StatusCode.is_good() else each.StatusCode.name for each in samples]
