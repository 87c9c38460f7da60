"""An operator's encrypted session, which writes down all that it asks and is told."""

import asyncio
import time
from contextlib import suppress

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from tests.faults.record import GOOD, UNKNOWN, Call, Reading
from tests.harness import BadStatus, Browser
from tests.security.support import password_of

_LOST = ("BadConnectionClosed", "BadSessionClosed", "BadSecureChannelClosed", "BadNotConnected", "BadShutdown")


def unit(name):
    return f"DeviceSet/{name}/FunctionalUnitSet/{'Unit' if name.startswith(('bath', 'pump')) else 'BalanceUnit'}"


async def attempt(request):
    """The status and the answer. The status is unknown if the connection was lost first."""
    try:
        return GOOD, await request
    except BadStatus as error:
        status = ua.StatusCode(error.code).name
        return UNKNOWN if status in _LOST else status, None
    except (OSError, ua.UaError):
        return UNKNOWN, None


class Operator:
    def __init__(self, site, wires, record):
        self.client = Client(site.lab.url, timeout=60, watchdog_intervall=3600)
        self.client.application_uri = site.lims.uri
        self.client.security_policy = SecurityPolicyBasic256Sha256(
            site.certificate, site.lims.certificate, site.lims.key, ua.MessageSecurityMode.SignAndEncrypt
        )
        self.client.uaclient.set_security(self.client.security_policy)
        self.client.set_user("operator")
        self.client.set_password(password_of("operator"))
        self.browser, self._record = Browser(self.client), record
        self._values = {self.node(f"{unit(e.name)}/FunctionSet/{e.instrument.value_path}"): e.name for e in wires}

    def node(self, path):
        return self.client.get_node(ua.NodeId(path, 2))

    def call(self, path, *arguments):
        return self.node(path.rpartition("/")[0]).call_method(self.node(path).nodeid, *arguments)

    async def subscribe(self):
        subscription = await self.client.create_subscription(100, self)
        await subscription.subscribe_data_change(list(self._values), queuesize=100)

    def datachange_notification(self, node, value, data):
        good = data.monitored_item.Value.StatusCode.is_good()
        self._record.readings.append(Reading(self._values[node], good, value, None, time.monotonic()))

    def status_change_notification(self, status):
        pass

    async def read(self, *, unrecorded=()):
        """Returns the readings that are Good."""
        asked, found = time.monotonic(), await self.client.read_attributes(list(self._values))
        readings = [
            Reading(name, each.StatusCode.is_good(), each.Value.Value, asked, time.monotonic())
            for name, each in zip(self._values.values(), found, strict=True)
        ]
        self._record.readings += [each for each in readings if each.instrument not in unrecorded]
        return [each for each in readings if each.good]

    async def state(self, name):
        found = await self.node(f"{unit(name)}/FunctionalUnitState/CurrentState").read_data_value(False)
        return found.Value.Value.Text

    async def command(self, name, command, request, *, is_start=False):
        call = Call(name, command, time.monotonic(), is_start)
        self._record.calls[name, command].append(call)
        call.status, answer = await attempt(request)
        call.ended, call.run_id = time.monotonic(), answer if is_start else None
        self._record.counts[f"{'starts' if is_start else 'commands'} {call.status}"] += 1
        return call

    async def start(self, name, template, command=""):
        job, jobs = f"job-{len(self._record.jobs)}", self._record.jobs
        jobs[job] = Call(name, command, time.monotonic(), True)
        request = self.call(f"{unit(name)}/FunctionalUnitState/StartProgram", template, None, job, "", None)
        jobs[job] = await self.command(name, command, request, is_start=True)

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

    async def vanish(self):
        """Without a word to the server."""
        self.client.uaclient.protocol.transport.abort()
        await asyncio.sleep(0)
        await self.leave()
