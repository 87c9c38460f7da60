"""`server.register`, against stand-ins for discovery servers on loopback."""

import asyncio
import logging
import struct
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import anyio
import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.ua.ua_binary import nodeid_from_binary, struct_to_binary, uatcp_to_binary

from labgate.config import ServerConfig
from labgate.opcua.server import registering
from labgate.opcua.server.channel import Channel
from labgate.opcua.server.decoding import decode
from labgate.runtime.attention import Attention
from labgate.security import certificates
from labgate.security.own import OwnCertificate
from tests.harness import eventually, free_port
from tests.security import pki

Mode = ua.MessageSecurityMode
PLAIN = policies.SecurityPolicyNone, Mode.None_
SIGNED = policies.SecurityPolicyAes256Sha256RsaPss, Mode.Sign
ENCRYPTED = policies.SecurityPolicyBasic256Sha256, Mode.SignAndEncrypt
REQUESTS = {
    each().TypeId: each for each in (ua.GetEndpointsRequest, ua.RegisterServer2Request, ua.RegisterServerRequest)
}


class Discovery:
    def __init__(self, *offers):
        self.offers, self.heard, self.refusals = offers or (PLAIN, SIGNED, ENCRYPTED), [], {}
        self.is_silent, self.damage = False, lambda data: data
        self.holder = pki.certify("discovery", pki.key("discovery"), uri="urn:test:discovery")

    def __call__(self):
        own = self.holder.certificate, self.holder.key
        return Channel(1, [policies.SecurityPolicyFactory(*each, *own) for each in self.offers], {}, self._answer)

    def _answer(self, channel, request_id, data, is_whole):
        request = decode(REQUESTS[nodeid_from_binary(ua.utils.Buffer(data))], data)
        service = type(request).__name__.removesuffix("Request")
        response = getattr(ua, f"{service}Response")()
        if service in self.refusals:
            response = ua.ServiceFault(
                ResponseHeader=ua.ResponseHeader(ServiceResult=ua.StatusCode(self.refusals[service]))
            )
        elif service == "GetEndpoints":
            response.Endpoints = [
                ua.EndpointDescription(ServerCertificate=self.holder.der, SecurityMode=mode, SecurityPolicyUri=each.URI)
                for each, mode in self.offers
            ]
        else:
            self.heard.append((service, getattr(request, "Parameters", request), channel.policy))
        if not self.is_silent:
            channel.send(request_id, self.damage(struct_to_binary(response)))

    @property
    def online(self):
        return [parameters.Server.IsOnline for _, parameters, _ in self.heard]


class Says(asyncio.Protocol):
    """Gives the same answer to everything. With None it hangs up."""

    def __init__(self, answer):
        self.answer, self.connections = answer, 0

    def __call__(self):
        self.connections += 1
        return Says(self.answer)

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.close() if self.answer is None else self.transport.write(self.answer)


@pytest.fixture
async def listen():
    async with AsyncExitStack() as stack:

        async def start(protocol, port=0):
            server = await asyncio.get_running_loop().create_server(protocol, "127.0.0.1", port)
            stack.callback(server.close)
            return f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"

        yield start


@pytest.fixture
def own(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(registering, "FAREWELL_SECONDS", 5)
    caplog.set_level(logging.INFO, registering.log.name)
    holder = pki.certify("labgate on é" + "x" * 50, pki.key("server"), uri="urn:test:labgate")
    return OwnCertificate(tmp_path / "server-certificate.pem", holder.certificate, [], holder.key)


@asynccontextmanager
async def registered(own, *urls, **keys):
    config, stopping = ServerConfig(register=urls, register_period=0.1, **keys), anyio.Event()
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(
            registering.keep_registered, config, own, "opc.tcp://edge:4841", stopping, Attention(None, None)
        )
        yield
        stopping.set()


def told(caplog, url):
    lines = (each.getMessage() for each in caplog.records if each.name == registering.log.name)
    return [each for each in lines if f"{url}:" in f"{each}:" or f"{url} " in each]


async def test_it_registers_again_and_again_with_its_certificate_and_unregisters(own, listen, caplog):
    new, old, plain = Discovery(), Discovery(PLAIN, SIGNED), Discovery(PLAIN)
    old.refusals["RegisterServer2"] = "BadServiceUnsupported"
    urls = [await listen(each) for each in (new, old, plain)]
    async with registered(own, *urls, hostnames=["edge.lab.example", "::1"], insecure=True):
        await eventually(lambda: all(len(each.heard) > 1 for each in (new, old, plain)))

    for each, url, wanted in zip((new, old, plain), urls, (ENCRYPTED, SIGNED, PLAIN), strict=True):
        assert each.online[:2] == [True, True] and each.online[-1] is False
        assert {(type(policy), policy.Mode) for _, _, policy in each.heard} == {wanted}
        assert told(caplog, url) == [f"registered with the discovery server {url}"]
    assert {service for service, _, _ in old.heard} == {"RegisterServer"}
    service, sent, policy = new.heard[0]
    assert (service, policy.peer_certificate) == ("RegisterServer2", certificates.der(own.certificate))
    assert (sent.Server.ServerUri, sent.Server.ServerType) == ("urn:test:labgate", ua.ApplicationType.Server)
    assert sent.Server.DiscoveryUrls == [f"opc.tcp://{each}:4841" for each in ("edge.lab.example", "[::1]", "edge")]
    assert 0 < len(sent.DiscoveryConfiguration[0].MdnsServerName.encode()) < 64


async def test_each_trouble_is_told_once_with_its_remedy_and_holds_up_no_other(own, listen, caplog, monkeypatch):
    monkeypatch.setattr(registering, "ATTEMPT_SECONDS", 1)
    wrong_uri, no_discovery, good = Discovery(), Discovery(), Discovery()
    endless, no_certificate = Discovery(), Discovery()
    endless.damage = lambda data: data[:28] + struct.pack("<i", 2**31 - 1) + bytes(100_000)
    no_certificate.damage = lambda data: data.replace(no_certificate.holder.der[:8], bytes(8))
    wrong_uri.refusals["RegisterServer2"] = "BadServerUriInvalid"
    no_discovery.refusals = dict.fromkeys(("RegisterServer2", "RegisterServer"), "BadServiceUnsupported")
    untrusted = uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(ua.StatusCode("BadSecurityChecksFailed"), ""))
    silent, port = Says(b""), free_port()
    troubles = {
        await listen(silent): "did not answer within 1 s: check that it runs",
        await listen(Says(None)): "it closed the connection",
        await listen(Says(b"HTTP/1.1 400 Bad Request\r\n\r\n")): "is not valid OPC UA",
        await listen(Says(b"ACKF" + struct.pack("<6I", 28, 0, 0, 0, 0, 0))): "is not valid OPC UA",
        await listen(Says(untrusted)): f"(BadSecurityChecksFailed): let it trust {own.path}",
        await listen(endless): "is not valid OPC UA",
        await listen(no_certificate): "it sent no readable certificate: give it a new certificate",
        await listen(wrong_uri): "it refuses with BadServerUriInvalid",
        await listen(no_discovery): "it takes no registrations",
        await listen(Discovery(PLAIN)): "offers no secure endpoint",
        (dead := f"opc.tcp://127.0.0.1:{port}"): "cannot be reached (Connection refused): check that it runs",
    }
    async with registered(own, *troubles, await listen(good)):
        await eventually(lambda: good.heard and silent.connections > 1)
        for url, cause in troubles.items():
            await eventually(partial(told, caplog, url), lambda lines, cause=cause: cause in "".join(lines))
            lines = told(caplog, url)
            # On a busy machine an attempt can time out, and then the cause is news again.
            timeouts = sum("did not answer" in each and cause not in each for each in lines)
            assert sum(cause in each for each in lines) <= 1 + timeouts, (cause, lines)
        await listen(late := Discovery(), port)
        await eventually(lambda: told(caplog, dead)[-1].startswith("registered"))
    assert late.online[-1] is False


async def test_retries_start_after_a_second_and_double_up_to_the_period(own, monkeypatch):
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)
        if len(pauses) == 7:
            scope.cancel()

    monkeypatch.setattr(anyio, "sleep", sleep)
    config = ServerConfig(register=f"opc.tcp://127.0.0.1:{free_port()}")
    with anyio.CancelScope() as scope:
        await registering.keep_registered(config, own, "opc.tcp://edge:4840", anyio.Event(), Attention(None, None))
    assert pauses == [1, 2, 4, 8, 16, 30, 30]


async def test_the_service_registers_and_stops_though_one_discovery_server_has_gone_silent(lab, listen):
    lab.patch("from labgate.opcua.server import registering; registering.FAREWELL_SECONDS = 4")
    good, fading = Discovery(), Discovery()
    lab.mapping["server"]["register"] = urls = [await listen(each) for each in (Says(b""), fading, good)]
    await lab.start()
    await eventually(lambda: lab.log.count("registered with the discovery server") == 2)
    assert good.heard[0][1].Server.DiscoveryUrls == [lab.url]
    fading.is_silent = True
    assert await lab.stop() == 0
    assert good.online == [True, False]
    assert f"{urls[1]} may still list this server: it did not answer within 4 s" in lab.log


def test_a_start_imports_neither_this_nor_the_dictionaries():
    code = "import sys, labgate.service.running; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"registering", "outgoing", "dictionaries"} & {each.rpartition(".")[2] for each in done.stdout.split()}
    assert not done.stderr
