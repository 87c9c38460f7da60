"""An operator's encrypted session, which writes down all that it asks and is told."""

import asyncio
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from tests.faults.page import LONGEST_CLICK
from tests.faults.record import GOOD, UNKNOWN, Call, Reading
from tests.harness import BadStatus, Browser
from tests.opcua.support import Subscription, ask, notifications
from tests.security.support import password_of

_LOST = ("BadConnectionClosed", "BadSessionClosed", "BadSecureChannelClosed", "BadNotConnected", "BadShutdown")
_AUDITED = (GOOD, "BadTimeout", "BadInvalidState", "BadNoCommunication", "BadRequestCancelledByClient")
PATIENCE = 120
"""Seconds for which the client waits for an answer, whatever TimeoutHint it has given."""


async def attempt(request):
    """The status and the answer. The status is unknown if the connection was lost first."""
    try:
        return GOOD, await request
    except BadStatus as error:
        status = ua.StatusCode(error.code).name
        return UNKNOWN if status in _LOST else status, None
    except (OSError, ua.UaError):
        return UNKNOWN, None


def _reading(name, seen, asked):
    now = time.monotonic()
    stamp = seen.SourceTimestamp.timestamp() - time.time() + now if seen.SourceTimestamp else None
    return Reading(name, seen.StatusCode.name, seen.Value.Value, stamp, asked, now)


class Operator:
    def __init__(self, site, wires, record):
        self.client = Client(site.lab.url, timeout=PATIENCE, watchdog_intervall=3600)
        self.client.application_uri = site.lims.uri
        self.client.security_policy = SecurityPolicyBasic256Sha256(
            site.certificate, site.lims.certificate, site.lims.key, ua.MessageSecurityMode.SignAndEncrypt
        )
        self.client.uaclient.set_security(self.client.security_policy)
        self.client.set_user("operator")
        self.client.set_password(password_of("operator"))
        self.browser, self._record = Browser(self.client), record
        self.desks = {each.name: Desk(self, each, record) for each in wires}
        self._values = {desk.value: name for name, desk in self.desks.items() if desk.value}
        self.page = None
        """The same person's browser, if the campaign uses the page."""
        self.hint = PATIENCE
        """The TimeoutHint of its calls and writes, in seconds."""

    async def connect(self):
        await self.client.connect()
        protocol = self.client.uaclient.protocol
        send = protocol._send_request

        def send_with_hint(request, timeout=1, message_type=ua.MessageType.SecureMessage):
            is_command = isinstance(request, ua.CallRequest | ua.WriteRequest)
            return send(request, self.hint if is_command else timeout, message_type)

        protocol._send_request = send_with_hint

    @contextmanager
    def stalled(self):
        """The network holds back all that it sends, and then delivers it at once."""
        protocol, held = self.client.uaclient.protocol, []
        transport = protocol.transport
        protocol.transport = stand_in = SimpleNamespace(write=held.append, close=transport.close)
        try:
            yield
        finally:
            if protocol.transport is stand_in:  # Or else the gateway was killed.
                protocol.transport = transport
                transport.write(b"".join(held))

    def node(self, path):
        return self.client.get_node(ua.NodeId(path, 2))

    def call(self, path, *arguments):
        return self.node(path.rpartition("/")[0]).call_method(self.node(path).nodeid, *arguments)

    async def subscribe(self):
        subscription = await self.client.create_subscription(100, self)
        await subscription.subscribe_data_change(list(self._values), queuesize=100, sampling_interval=0)

    def datachange_notification(self, node, value, data):
        self._record.readings.append(_reading(self._values[node], data.monitored_item.Value, None))

    def status_change_notification(self, status):
        pass

    async def read(self):
        """Returns the readings that are Good."""
        asked, found = time.monotonic(), await self.client.read_attributes(list(self._values))
        readings = [_reading(name, each, asked) for name, each in zip(self._values.values(), found, strict=True)]
        self._record.readings += readings
        return [each for each in readings if each.status == GOOD]

    async def change(self, key, new, request):
        """Changes a template or a product. Returns whether that was acknowledged."""
        status, _ = await attempt(request)
        if status == GOOD:
            self._record.possible[key] = {new}
        elif status == UNKNOWN:
            self._record.possible[key].add(new)
        self._record.counts[f"{key[0]} changes {status}"] += 1
        return status == GOOD

    async def leave(self):
        with suppress(Exception):  # The server may be gone.
            await self.client.disconnect()

    async def sit_out(self, instrument, seconds, heir=None):
        """Subscribes, and loses its connection along with a message. Returns the Good values that it gets in the end.

        It comes back to its session, unless `heir` gives a new one that takes the subscription over.
        """
        client, subscription = self.client, await Subscription.create(self.browser, interval=20, keep_alive=50)
        await subscription.monitor(1, self.desks[instrument].value.nodeid, QueueSize=10_000)
        messages, lost = [await subscription.publish()], await subscription.publish()
        while not notifications(lost):
            lost = await subscription.publish()
        client.uaclient.protocol.transport.abort()
        await asyncio.sleep(seconds)
        await client._teardown_transport_only()
        if heir:
            subscription.browser = (await heir()).browser
            moved = await ask(subscription.browser, "TransferSubscriptions", SubscriptionIds=[subscription.id])
            moved.Results[0].StatusCode.check()
        else:
            await client.connect_socket()
            await client.send_hello()
            await client.open_secure_channel()
            client.uaclient.session.rebind_authentication_token()
            await client._activate_with_credentials()
        try:
            again = await subscription.ask(
                "Republish", RetransmitSequenceNumber=lost.NotificationMessage.SequenceNumber
            )
            messages += [again, await subscription.publish()]
        finally:
            with suppress(Exception):
                await subscription.browser.client.disconnect()
        seen = (each for message in messages for each in notifications(message).get(1, ()))
        return {each.Value.Value for each in seen if each.StatusCode.is_good()}

    async def vanish(self):
        """Without a word to the server."""
        self.client.uaclient.protocol.transport.abort()
        await asyncio.sleep(0)
        await self.leave()


class Desk:
    """What an operator does with one instrument. A `command` is what that should make the instrument hear."""

    def __init__(self, operator, wire, record):
        self._operator, self._name, self._record = operator, wire.name, record
        self.unit = f"DeviceSet/{wire.name}/FunctionalUnitSet/{wire.instrument.unit}"
        path = wire.instrument.value_path
        self.value = operator.node(f"{self.unit}/FunctionSet/{path}") if path else None

    async def state(self):
        found = await self._operator.node(f"{self.unit}/FunctionalUnitState/CurrentState").read_data_value(False)
        return found.Value.Value.Text

    def method(self, name, *arguments):
        return self._operator.call(f"{self.unit}/FunctionalUnitState/{name}", *arguments)

    async def upload(self, template, blob):
        parameters = await self._operator.browser.key_values({"DeviceTemplateId": template})
        return await self._operator.call(f"{self.unit}/ProgramManager/Upload", parameters, blob)

    async def call(self, command, method, *arguments):
        await self._make(self._expect(command), self.method(method, *arguments))

    async def write(self, command, path, value):
        node = self._operator.node(f"{self.unit}/FunctionSet/{path}")
        await self._make(self._expect(command), node.write_value(value))

    async def set(self, chance, command, function, value):
        """Half of these setpoints come from the page."""
        if self._operator.page and chance.random() < 0.5:
            await self._click(chance, command, action="operation", operation=f"{function}/Set", value=value)
        else:
            await self.write(command, f"{function}/TargetValue", value)

    async def start_at_page(self, chance, template):
        if self._operator.page:
            await self._click(chance, "", action="start", template=template)

    async def _click(self, chance, command, **fields):
        """Some are double clicks, and some come from a page that has stood still."""
        page, is_start = self._operator.page, fields["action"] == "start"
        old = page.old_ticket() if chance.random() < 0.2 else None
        if not (ticket := old or await page.ticket()):
            return
        call = self._expect(command, is_start)
        call.hint, call.is_from_page, call.is_late = LONGEST_CLICK, True, bool(old)
        fields |= {"ticket": ticket, "instrument": self._name, "job": self._record.new_job(call) if is_start else ""}
        statuses = await asyncio.gather(*(page.send(fields) for _ in range(chance.choice((1, 2)))))
        call.status, call.ended = GOOD if GOOD in statuses else max(statuses, key=UNKNOWN.__eq__), time.monotonic()
        self._record.counts[f"{'late ' * call.is_late}commands from the page {call.status}"] += 1
        self._record.unaudited[self._name] += call.status == GOOD

    async def start(self, template, command="", *further, properties=None):
        pairs = properties and await self._operator.browser.key_values(properties)
        job = self._record.new_job(call := self._expect(command, is_start=True))
        for each in further:
            self._expect(each, is_start=True)
        call.run_id = await self._make(call, self.method("StartProgram", template, pairs, job, "", None))

    async def run(self, chance, blob, *commands):
        if await self.is_free(chance):
            await self.start(await self.upload("program", blob), *commands)

    async def is_free(self, chance):
        """If it is not, this clears it, or now and then ends the run that is going."""
        state = await self.state()
        if state == "Aborted" or (state != "Stopped" and chance.random() < 0.1):
            await attempt(self.method("Clear" if state == "Aborted" else chance.choice(("Stop", "Abort"))))
        return state == "Stopped"

    def _expect(self, command, is_start=False):
        call = Call(self._name, command, time.monotonic(), is_start, self._operator.hint)
        self._record.calls[self._name, command].append(call)
        return call

    async def _make(self, call, request):
        call.status, answer = await attempt(request)
        call.ended = time.monotonic()
        self._record.counts[f"{'starts' if call.is_start else 'commands'} {call.status}"] += 1
        self._record.unaudited[self._name] += call.status in _AUDITED
        if call.status == UNKNOWN and not self._record.during({"kill"}, call.began, call.ended):
            self._record.breach(4, "a session was dropped")
        return answer
