"""One client's TCP connection and secure channel: chunks in, whole requests out."""

import asyncio
import logging
import socket
import struct
from collections.abc import Callable
from typing import Any, cast

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyFactory, SecurityPolicyNone
from asyncua.ua.ua_binary import header_from_binary, struct_from_binary, struct_to_binary, uatcp_to_binary

from labgate.opcua.model.node import StatusError
from labgate.opcua.server import limits
from labgate.opcua.server.asyncua_internals import BoundedBuffer, ChunkedConnection
from labgate.runtime.core.observable import Signal

log = logging.getLogger(__name__)

_MIN_CHUNK = 8192
_CHUNK_FRAME_BYTES = 128
"""Room for a chunk's headers, padding and signature."""
_MAX_OPEN_BYTES = 16_384
"""Room for a chain of certificates. Each block of the rest costs us an RSA operation before anyone is known."""
_SIZE = struct.Struct("<4xI")


def _notice_dead_peers(connection: socket.socket | None) -> None:
    """A PC that has lost its power closes nothing, and its session would seem to have a connection."""
    if connection is not None:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in ((socket.TCP_KEEPIDLE, 30), (socket.TCP_KEEPINTVL, 10), (socket.TCP_KEEPCNT, 3)):
            connection.setsockopt(socket.IPPROTO_TCP, option, value)


class Channel(asyncio.Protocol):
    def __init__(
        self,
        channel_id: int,
        policies: list[SecurityPolicyFactory],
        channels: dict["Channel", None],
        on_request: Callable[["Channel", int, bytes, bool], None],
    ) -> None:
        """`on_request` gets the request id, the bytes, and whether they are whole or only the start of too many."""
        self.closed: Signal[None] = Signal()
        self.pending_requests = self.pending_bytes = 0
        self.presented_chain = b""
        """The client's certificate, and any issuers that it sent when it opened the channel."""
        self._id, self._channels, self._on_request = channel_id, channels, on_request
        self._limits = TransportLimits(limits.CHUNK_BYTES, limits.CHUNK_BYTES, 0, 0)
        self._secure = ChunkedConnection(SecurityPolicyNone(), self._limits)
        self._secure.set_policy_factories(policies)
        self._received = bytearray()
        self._message, self._message_id, self._message_is_whole = bytearray(), 0, True
        self.refused_with: int | None = None
        self._greeted, self._token_ends = False, 0.0
        self.max_response = limits.MESSAGE_BYTES
        self._stall_timer: asyncio.TimerHandle | None = None
        self._token_timers: list[asyncio.TimerHandle] = []

    @property
    def policy(self) -> SecurityPolicy:
        return self._secure.security_policy

    @property
    def certificate(self) -> bytes | None:
        """The client's, on an encrypted channel. On any other it would be only a claim."""
        is_encrypted = self.policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        return self.policy.peer_certificate if is_encrypted else None

    @property
    def has_user(self) -> bool:
        return self.is_open and self._max_request == limits.MESSAGE_BYTES

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def get_new_channel_id(self) -> int:
        """Called by asyncua's SecureConnection."""
        return self._id

    def logged_in(self) -> None:
        self._login_timer.cancel()
        self._max_request = limits.MESSAGE_BYTES

    def expect_login(self) -> None:
        """A connection with no session is not kept for long."""
        self._login_timer = asyncio.get_running_loop().call_later(limits.LOGIN_SECONDS, self.close)
        self._max_request = limits.MESSAGE_BYTES_BEFORE_LOGIN

    def send(self, request_id: int, body: bytes, kind: bytes = ua.MessageType.SecureMessage) -> None:
        if len(body) > self.max_response:
            raise StatusError(ua.StatusCodes.BadResponseTooLarge)
        if self.is_open:
            self._transport.write(self._secure.message_to_binary(body, cast(Any, kind), request_id))
            if self._transport.get_write_buffer_size() > limits.UNSENT_BYTES:
                self._drop_for_not_reading()

    def close(self, status: int | None = None, reason: str = "") -> None:
        if status is not None and self.is_open:
            error = ua.ErrorMessage(ua.StatusCode(status), reason or ua.StatusCode(status).doc)
            self._transport.write(uatcp_to_binary(ua.MessageType.Error, error))
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.peer: str = (transport.get_extra_info("peername") or ["?"])[0]
        self.local_address: tuple[str, int] = transport.get_extra_info("sockname")[:2]
        _notice_dead_peers(transport.get_extra_info("socket"))
        self.expect_login()
        self._channels[self] = None
        if len(self._channels) > limits.CONNECTIONS:
            # The oldest that has no user gives way, so that idle sockets cannot shut real clients out.
            oldest = next((each for each in self._channels if each.is_open and not each.has_user), self)
            oldest.close(ua.StatusCodes.BadTcpServerTooBusy)

    def connection_lost(self, _: Exception | None) -> None:
        for timer in (self._login_timer, *self._token_timers):
            timer.cancel()
        self._received, self._message = bytearray(), bytearray()  # Its sessions keep it for as long as they live.
        self.resume_writing()
        del self._channels[self]
        self.closed.emit(None)

    def pause_writing(self) -> None:
        self._check_progress(None)

    def resume_writing(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(data) > limits.CHUNK_BYTES:  # Or else the loop would read megabytes before it looks at a port again.
            self._transport.pause_reading()
            asyncio.get_running_loop().call_soon(lambda: self._transport.resume_reading() if self.is_open else None)
        try:
            while self.is_open and len(self._received) >= _SIZE.size:
                (size,) = _SIZE.unpack_from(self._received)
                if not _SIZE.size < size <= self._limits.max_recv_buffer:
                    raise StatusError(ua.StatusCodes.BadTcpMessageTooLarge)
                if len(self._received) < size:
                    return
                chunk = BoundedBuffer(bytes(self._received[:size]))
                del self._received[:size]
                self._take(header_from_binary(chunk), chunk)
        except StatusError as error:
            self.refused_with = error.status
            self.close(error.status)
        except ua.UaStatusCodeError as error:
            self.close(error.code)
        except Exception as error:  # Whatever a stranger's bytes do to the codec or the ciphers ends only this channel.
            log.debug("closing the connection from %s: %r", self.peer, error)
            self.refused_with = ua.StatusCodes.BadSecurityChecksFailed
            self.close(self.refused_with)

    def _take(self, header: ua.Header, chunk: Buffer) -> None:
        kind = header.MessageType
        if self._greeted == (kind == ua.MessageType.Hello):
            raise StatusError(ua.StatusCodes.BadTcpMessageTypeInvalid)
        if kind == ua.MessageType.Hello:
            return self._greet(struct_from_binary(ua.Hello, chunk))
        if kind != ua.MessageType.SecureOpen and not self._secure.is_open():
            raise StatusError(ua.StatusCodes.BadTcpSecureChannelUnknown)
        if kind not in (ua.MessageType.SecureOpen, ua.MessageType.SecureMessage):
            return self.close()
        if kind == ua.MessageType.SecureOpen and header.body_size > _MAX_OPEN_BYTES:
            raise StatusError(ua.StatusCodes.BadTcpMessageTooLarge)
        opened = self._secure.receive_from_header_and_body(header, chunk)
        if kind == ua.MessageType.SecureOpen:
            return self._open(opened.SequenceHeader.RequestId, opened.SecurityHeader, opened.Body)
        return self._assemble(opened.SequenceHeader.RequestId, header.ChunkType, opened.Body)

    def _assemble(self, request_id: int, kind: bytes, body: bytes) -> None:
        if self._message and request_id != self._message_id:
            raise StatusError(ua.StatusCodes.BadSequenceNumberInvalid)
        self._message_id = request_id
        if self._message_is_whole:
            self._message += body
        if len(self._message) > self._max_request:
            self._message, self._message_is_whole = self._message[: limits.CHUNK_BYTES], False
        if kind != ua.ChunkType.Intermediate:
            message, is_whole = bytes(self._message), self._message_is_whole
            self._message, self._message_is_whole = bytearray(), True
            if kind != ua.ChunkType.Abort:
                self._on_request(self, request_id, message, is_whole)

    def _greet(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _MIN_CHUNK:
            raise StatusError(ua.StatusCodes.BadTcpNotEnoughResources)
        self._greeted = True
        self._limits.max_send_buffer = min(hello.ReceiveBufferSize, limits.CHUNK_BYTES)
        in_chunks = hello.MaxChunkCount * (self._limits.max_send_buffer - _CHUNK_FRAME_BYTES)
        self.max_response = min(filter(None, (hello.MaxMessageSize, in_chunks, limits.MESSAGE_BYTES)))
        acknowledge = ua.Acknowledge(
            ReceiveBufferSize=min(hello.SendBufferSize, limits.CHUNK_BYTES),
            SendBufferSize=self._limits.max_send_buffer,
            MaxMessageSize=limits.MESSAGE_BYTES,
            MaxChunkCount=2 * limits.MESSAGE_BYTES // _MIN_CHUNK,
        )
        self._transport.write(uatcp_to_binary(ua.MessageType.Acknowledge, acknowledge))

    def _open(self, request_id: int, security: ua.AsymmetricAlgorithmHeader, body: bytes) -> None:
        request = struct_from_binary(ua.OpenSecureChannelRequest, BoundedBuffer(body))
        if not self._secure.is_open():
            try:
                self._secure.select_policy(
                    security.SecurityPolicyURI, security.SenderCertificate, request.Parameters.SecurityMode
                )
            except ua.UaError:
                raise StatusError(ua.StatusCodes.BadSecurityModeRejected) from None
            self.presented_chain = security.SenderCertificate or b""
        if self.certificate and len(request.Parameters.ClientNonce or b"") != self.policy.secure_channel_nonce_length:
            raise StatusError(ua.StatusCodes.BadNonceInvalid)
        response = ua.OpenSecureChannelResponse(Parameters=self._issue_token(request.Parameters))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        self.send(request_id, struct_to_binary(response), ua.MessageType.SecureOpen)

    def _issue_token(self, asked: ua.OpenSecureChannelParameters) -> ua.OpenSecureChannelResult:
        loop, (shortest, longest) = asyncio.get_running_loop(), limits.TOKEN_SECONDS
        is_renewal = self._secure.is_open()
        if is_renewal and asked.RequestType != ua.SecurityTokenRequestType.Renew:
            raise StatusError(ua.StatusCodes.BadRequestTypeInvalid)
        self._use_next_token()  # An idle client has not used the last one, and the new one must follow that.
        lifetime = max(shortest, min(longest, asked.RequestedLifetime / 1000 or longest))
        asked.RequestedLifetime = round(lifetime * 1000)
        for timer in self._token_timers:
            timer.cancel()
        grace = max(lifetime / 4, limits.TOKEN_GRACE_SECONDS)
        self._token_timers = [loop.call_later(lifetime + grace, self.close, ua.StatusCodes.BadSecureChannelClosed)]
        if is_renewal:  # What we send must not go out under a token that has run out.
            self._token_timers.append(loop.call_at(self._token_ends, self._use_next_token))
        self._token_ends = loop.time() + lifetime
        return self._secure.open(asked, self)

    def _use_next_token(self) -> None:
        if self._secure.next_security_token.TokenId:
            self._secure.revolve_tokens()

    def _check_progress(self, before: int | None) -> None:
        unsent = self._transport.get_write_buffer_size()
        if before is not None and unsent >= before:
            self._drop_for_not_reading()
        else:
            self._stall_timer = asyncio.get_running_loop().call_later(
                limits.UNSENT_SECONDS, self._check_progress, unsent
            )

    def _drop_for_not_reading(self) -> None:
        log.warning("dropping the client at %s, which has stopped reading", self.peer)
        self._transport.abort()
