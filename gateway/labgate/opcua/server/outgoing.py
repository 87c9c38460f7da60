"""A short-lived secure channel to another server, for the services that need no session.

asyncua's client would trust the sizes and counts in the answers, and so let that server hold up the event loop.
"""

import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import anyio
from anyio.abc import ByteStream
from anyio.streams.buffered import BufferedByteReceiveStream
from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua import ua_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server.asyncua_internals import BoundedBuffer

DEFAULT_PORT = 4840
_MIN_CHUNK, _CHUNK_BYTES, _OPEN_BYTES, _BYTES_IN_ALL = 8192, 65_535, 16_384, 500_000
_CHUNKS, _FIELDS = 100, 10_000
"""Of one answer. That is room for some fifty endpoints."""
_LIFETIME_MS = 60_000
_HEADER = struct.Struct("<3sxI")


class Garbled(Exception):
    """The other side does not speak OPC UA, or not within our limits."""


@asynccontextmanager
async def channel_to(url: str, policy: SecurityPolicy) -> AsyncIterator["Outgoing"]:
    """It has no deadline of its own. A lost connection raises OSError, and a Bad answer StatusError."""
    address = urlsplit(url)
    async with await anyio.connect_tcp(address.hostname or "", address.port or DEFAULT_PORT) as stream:
        channel = Outgoing(stream, policy)
        await channel.open(url)
        try:
            yield channel
        finally:
            with suppress(ConnectionError):
                await channel.send(ua.CloseSecureChannelRequest(), ua.MessageType.SecureClose)


class Outgoing:
    def __init__(self, stream: ByteStream, policy: SecurityPolicy) -> None:
        self._stream, self._incoming = stream, BufferedByteReceiveStream(stream)
        self._secure = SecureConnection(policy, TransportLimits(_CHUNK_BYTES, _CHUNK_BYTES, 0, 0))
        self._requests = self._received_bytes = 0

    async def open(self, url: str) -> None:
        hello = ua.Hello(0, _CHUNK_BYTES, _CHUNK_BYTES, _BYTES_IN_ALL, _CHUNKS, url)
        await self._write(ua_binary.uatcp_to_binary(ua.MessageType.Hello, hello))
        sizes = await self._receive()
        if not isinstance(sizes, ua.Acknowledge) or min(sizes.ReceiveBufferSize, sizes.SendBufferSize) < _MIN_CHUNK:
            raise Garbled
        policy, issue = self._secure.security_policy, ua.SecurityTokenRequestType.Issue
        nonce = ua.utils.create_nonce(policy.secure_channel_nonce_length)
        request = ua.OpenSecureChannelRequest(
            Parameters=ua.OpenSecureChannelParameters(0, issue, policy.Mode, nonce, _LIFETIME_MS)
        )
        response = await self.ask(request, ua.OpenSecureChannelResponse, ua.MessageType.SecureOpen)
        self._secure.set_channel(response.Parameters, issue, nonce)

    async def ask(self, request: Any, expected: Any, kind: bytes = ua.MessageType.SecureMessage) -> Any:
        await self.send(request, kind)
        message = await self._receive()
        try:
            body = bytes(message.body())
            is_expected = ua_binary.nodeid_from_binary(BoundedBuffer(body)) == expected().TypeId
            fields = BoundedBuffer(body, allowance=[_FIELDS])
            response = ua_binary.struct_from_binary(expected if is_expected else ua.ServiceFault, fields)
        except Exception:
            raise Garbled from None
        if (result := response.ResponseHeader.ServiceResult).is_bad():
            raise StatusError(result.value)
        if not is_expected:
            raise Garbled
        return response

    async def send(self, request: Any, kind: bytes) -> None:
        self._requests += 1
        request.RequestHeader.RequestHandle = self._requests
        await self._write(self._secure.message_to_binary(ua_binary.struct_to_binary(request), kind, self._requests))

    async def _write(self, data: bytes) -> None:
        try:
            await self._stream.send(data)
        except anyio.BrokenResourceError:
            raise ConnectionResetError from None

    async def _receive(self) -> Any:
        """A whole message."""
        for _ in range(_CHUNKS):
            chunk = BoundedBuffer(await self._chunk())
            try:
                message = self._secure.receive_from_header_and_body(ua_binary.header_from_binary(chunk), chunk)
            except Exception:  # Whatever a stranger's bytes do to the codec or the ciphers.
                raise Garbled from None
            if isinstance(message, ua.ErrorMessage):
                raise StatusError(message.Error.value)
            if message is not None:
                return message
        raise Garbled

    async def _chunk(self) -> bytes:
        try:
            header = await self._incoming.receive_exactly(_HEADER.size)
            kind, size = _HEADER.unpack(header)
            self._received_bytes += size
            most = _OPEN_BYTES if kind == ua.MessageType.SecureOpen else _CHUNK_BYTES
            if not _HEADER.size < size <= most or self._received_bytes > _BYTES_IN_ALL:
                raise Garbled
            return header + await self._incoming.receive_exactly(size - _HEADER.size)
        except (anyio.IncompleteRead, anyio.BrokenResourceError):
            raise ConnectionResetError from None
