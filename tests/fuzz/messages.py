"""OPC UA messages: for the decoders that are ours, and over loopback for a whole server in this process."""

import asyncio
import logging
import struct
import traceback
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import anyio
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary, uatcp_to_binary

from labgate.config import load_mapping
from labgate.opcua.build import address_space
from labgate.opcua.model.events import Event
from labgate.opcua.model.node import Source, StatusError
from labgate.opcua.model.table import standard
from labgate.opcua.model.values import encoder
from labgate.opcua.server import Server
from labgate.opcua.server.asyncua_internals import harden_codec
from labgate.opcua.server.decoding import decode, usual_publish
from labgate.opcua.server.filters import EventFilter
from labgate.opcua.server.ranges import ranged
from labgate.runtime.commands.access import Access
from labgate.runtime.commands.audit import Audit
from labgate.runtime.gateway import Gateway
from labgate.security.own import load_or_create
from labgate.store import Database
from tests.fuzz import requests
from tests.fuzz.binary import damage_bytes, damage_message
from tests.fuzz.texts import Text
from tests.opcua.support import NAMESPACES, SERVER, request
from tests.opcua.test_short_cuts import publish_request

SITE = """
server: {insecure: true, host: 127.0.0.1, port: 0}
instruments: {b: {driver: mt-sics, link: ./unplugged, maintenance: {check: {every_days: 1}}}}
"""
ANSWER_SECONDS, CASES_PER_SERVER, CASES_PER_SESSION = 20, 2000, 50
_HEADERS = 70
"""The bytes of a request before its parameters."""
_NO_SECURITY = "http://opcfoundation.org/UA/SecurityPolicy#None"


@dataclass
class Binary:
    parse: object
    spoil: object
    good: list

    def run(self, judge, cases):
        harden_codec()
        while judge.cases < cases:
            data = judge.given(self.spoil(judge.dice, judge.dice.choice(self.good), self.good))
            with judge.allowing(StatusError):
                self.parse(data)


def publish(data):
    """What the short cut takes, the codec must read in the same way."""
    if not (found := usual_publish(data)):
        raise StatusError(ua.StatusCodes.BadDecodingError)
    slow = struct_from_binary(ua.PublishRequest, rest := Buffer(data))
    pairs = [(each.SubscriptionId, each.SequenceNumber) for each in slow.Parameters.SubscriptionAcknowledgements or ()]
    assert (found[1], len(rest)) == (pairs, 0)
    for name in ("AuthenticationToken", "RequestHandle", "TimeoutHint"):
        assert getattr(found[0], name) == getattr(slow.RequestHeader, name)


def event_filter(data):
    chosen = EventFilter(decode(ua.EventFilter, data))
    changes = [ua.ModelChangeStructureDataType()]
    for event in (
        Event("BaseEventType", SERVER, "Server", 500, "abc"),
        Event("GeneralModelChangeEventType", SERVER, "Server", 100, "", Changes=changes),
    ):
        chosen.fields(event)


def index_range(data):
    for name, value in (("String", ["abc", ""]), ("ByteString", b"abc"), ("Double", [1.0]), ("LocalizedText", "abc")):
        part = ranged(Source.of(value), standard(name), data.decode(errors="surrogateescape")).sample()
        encoder(standard(name), 1)(part.value)


def _is_publish(data):
    with suppress(Exception):
        return nodeid_from_binary(Buffer(data)) == ua.NodeId(ua.ObjectIds.PublishRequest_Encoding_DefaultBinary)


class Peer:
    """A client that packs its own chunks, on a channel with no security."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.ids, self.sequence, self.token = bytes(8), 0, ua.NodeId()

    def opening(self, kind=ua.SecurityTokenRequestType.Issue):
        asked = request("OpenSecureChannel", SecurityMode=ua.MessageSecurityMode.None_, RequestedLifetime=600_000)
        asked.Parameters.RequestType = kind
        security = self.ids[:4] + struct_to_binary(ua.AsymmetricAlgorithmHeader(_NO_SECURITY))
        hello = uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, 65_535, 65_535, 0, 0, requests.URL))
        return [hello, self.chunk(b"OPNF", security, 1, struct_to_binary(asked))]

    def chunk(self, kind, security, request_id, body):
        self.sequence += 1
        return (
            kind
            + struct.pack("<I", 16 + len(security) + len(body))
            + security
            + (struct.pack("<II", self.sequence, request_id) + body)
        )

    def chunks(self, request_id, data, size=60_000):
        starts = range(0, len(data) or 1, size)
        kinds = [b"MSGC"] * (len(starts) - 1) + [b"MSGF"]
        return [
            self.chunk(kind, self.ids, request_id, data[at : at + size]) for kind, at in zip(kinds, starts, strict=True)
        ]

    def signed(self, message):
        message.RequestHeader = ua.RequestHeader(self.token)
        return message

    async def receive(self):
        kind, size = struct.unpack("<4sI", await self.reader.readexactly(8))
        return kind, await self.reader.readexactly(size - 8)

    async def open(self):
        self.writer.writelines(self.opening())
        await self.receive()
        rest = Buffer((await self.receive())[1][4:])
        struct_from_binary(ua.AsymmetricAlgorithmHeader, rest)
        rest.skip(8)
        token = struct_from_binary(ua.OpenSecureChannelResponse, rest).Parameters.SecurityToken
        self.ids = struct.pack("<II", token.ChannelId, token.TokenId)

    async def exchange(self, data):
        request_id = self.sequence + 2
        self.writer.writelines(self.chunks(request_id, data))
        while not _is_publish(data):  # That one may wait.
            kind, answer = await self.receive()
            if kind == b"MSGF" and struct.unpack_from("<12xI", answer) == (request_id,):
                return answer[16:]
        return None

    async def ask(self, message):
        kind = getattr(ua, type(message).__name__.replace("Request", "Response"))
        return struct_from_binary(kind, Buffer(await self.exchange(struct_to_binary(self.signed(message)))))

    async def log_in(self):
        _, _, create, activate, _ = requests.before_login()
        self.token = (await self.ask(create)).Parameters.AuthenticationToken
        await self.ask(activate)


@asynccontextmanager
async def connected(address):
    reader, writer = await asyncio.open_connection(*address)
    with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):  # A refusal may end the channel.
        yield Peer(reader, writer)


async def framing(judge, address, cases):
    """Whatever the server makes of the chunks, it must let go of the connection when the client does."""
    dice = judge.dice
    async with connected(address) as peer:
        stream = peer.opening() if dice.random() < 0.4 else await peer.open() or []
        asked = struct_to_binary(dice.choice(requests.before_login()[:2]))
        stream += [
            *peer.chunks(7, asked, 40),
            peer.chunk(b"MSGC", peer.ids, 8, asked),
            peer.chunk(b"MSGA", peer.ids, 8, bytes(8)),
        ]
        stream += [
            peer.opening(ua.SecurityTokenRequestType.Renew)[1],
            peer.chunk(b"CLOF", peer.ids, 9, struct_to_binary(ua.CloseSecureChannelRequest())),
        ]
        at = dice.randrange(len(stream))
        spoilt = damage_bytes(dice, stream[at], stream)
        mended = spoilt[:4] + struct.pack("<I", len(spoilt)) + spoilt[8:]
        stream[at] = dice.choice([spoilt, mended, mended, b"", stream[at] * 2, dice.choice(stream)])
        data = judge.given(b"".join(stream))
        with judge.allowing(()), anyio.fail_after(ANSWER_SECONDS), suppress(OSError):
            cut = dice.randrange(len(data))
            peer.writer.write(data[:cut])
            await anyio.sleep(0)
            peer.writer.write(data[cut:])
            peer.writer.write_eof()
            judge.refused += b"ERRF" in await peer.reader.read()


async def services(judge, address, cases):
    """Each request must be answered, unless its header is so damaged that the channel ends."""
    async with connected(address) as peer:
        await peer.open()
        await peer.log_in()
        subscription = (await peer.ask(request("CreateSubscription", RequestedLifetimeCount=10_000))).Parameters
        good = [*requests.before_login(), *requests.in_session(subscription.SubscriptionId)]
        await peer.ask(next(each for each in good if isinstance(each, ua.CreateMonitoredItemsRequest)))
        for _ in range(min(CASES_PER_SESSION, cases - judge.cases)):
            data = judge.given(damage_message(judge.dice, peer.signed(judge.dice.choice(good)), good, _HEADERS))
            with judge.allowing((ConnectionError, asyncio.IncompleteReadError)), anyio.fail_after(ANSWER_SECONDS):
                answer = await peer.exchange(data)
                judge.refused += bool(answer and answer.startswith(struct_to_binary(ua.ServiceFault())[:4]))
            if peer.reader.at_eof() or peer.writer.is_closing():
                return
        await peer.exchange(struct_to_binary(peer.signed(ua.CloseSessionRequest())))


class Findings(logging.Handler):
    """The server outlives its own errors, and only logs them. A channel may end on those of asyncua's codec."""

    def __init__(self, judge):
        super().__init__()
        self.judge = judge

    def emit(self, record):
        if record.exc_info:
            self.judge.report(record.exc_info[1])
        elif record.name.endswith(".channel"):
            for error in (each for each in record.args if isinstance(each, Exception)):
                place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
                if place.parent.name == "server" or isinstance(error, MemoryError):
                    self.judge.report(error)


@dataclass
class Served:
    converse: object
    folder: Path

    def run(self, judge, cases):
        root, findings = logging.getLogger(), Findings(judge)
        root.addHandler(findings)
        logging.getLogger("labgate.opcua").setLevel(logging.DEBUG)
        try:
            while judge.cases < cases:
                anyio.run(self._serve, judge, min(cases, judge.cases + CASES_PER_SERVER))
        finally:
            root.removeHandler(findings)

    async def _serve(self, judge, cases):
        (self.folder / "served.yaml").write_text(SITE)
        mapping = load_mapping(self.folder / "served.yaml", {})
        with closing(Database(mapping.state_dir)) as store:
            own = load_or_create(mapping.state_dir, mapping.server.certified_hosts)
            access, audit = Access(store, mapping.server), Audit(store, mapping.state_dir)
            gateway = Gateway(mapping, store, audit, access.refresh, own.application_uri)
            await access.refresh()
            async with anyio.create_task_group() as tasks, gateway.running():
                tasks.start_soon(audit.run)
                space = address_space(gateway.instruments, gateway.context.history.events)
                async with Server(
                    space, mapping.server, own, access, audit, gateway.context.arrivals
                ).listening() as url:
                    address = "127.0.0.1", urlsplit(url).port
                    while judge.cases < cases:
                        await self.converse(judge, address, cases)
                    peer = Peer(*await asyncio.open_connection(*address))
                    with closing(peer.writer):
                        await peer.open()
                        await peer.log_in()
                        answer = await peer.ask(request("Read", NodesToRead=[ua.ReadValueId(NAMESPACES, 13)]))
                        assert answer.Results[0].StatusCode.is_good()
                tasks.cancel_scope.cancel()


def targets(folder):
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # It complains of fields that it cannot encode.
    publishes = [publish_request(bytes(32), [(1, 2)] * count, TimeoutHint=5) for count in (0, 1, 3)]
    return {
        "OPC UA Publish requests": Binary(publish, damage_bytes, publishes),
        "OPC UA event filters": Binary(event_filter, damage_message, requests.FILTERS),
        "OPC UA index ranges": Text(index_range, StatusError, [b"0", b"1:2", b"0:1,1:20"]),
        "OPC UA chunks": Served(framing, folder),
        "OPC UA requests": Served(services, folder),
    }
