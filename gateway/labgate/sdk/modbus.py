"""Modbus RTU and Modbus TCP. pymodbus encodes and decodes; when a request goes out, and what answers it, is ours."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import anyio
from pydantic import Field
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from labgate.sdk.errors import Busy, Garbled, NoReply, OutOfRange, Refused
from labgate.sdk.link import LineLink, Options, Setup, Wire
from labgate.sdk.modbus_frames import EXCEPTION, Backlog, Reply, Shape, rtu_reply, tcp_reply

__all__ = ["ADDRESSES", "IllegalAddress", "ModbusLink", "ModbusOptions"]

ADDRESSES = range(1, 256)

_LONGEST_BUFFER = 600
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_NO_OUTCOME = {5: "it is still at work", 10: "the gateway has no path to it", 11: "it did not answer the gateway"}
_READS: dict[int, type[ModbusPDU]] = {
    1: bit_message.ReadCoilsRequest,
    2: bit_message.ReadDiscreteInputsRequest,
    3: register_message.ReadHoldingRegistersRequest,
    4: register_message.ReadInputRegistersRequest,
}
_transactions = itertools.cycle(range(1, 0x10000))
_backlogs: WeakKeyDictionary[Wire, Backlog] = WeakKeyDictionary()
"""By wire, since a link is made anew when its port reopens, and a late reply can outlast that."""


class ModbusOptions(Options):
    timeout: float = Field(1.0, ge=0.05, le=5)
    gap: float = Field(0, ge=0, le=1)
    """Seconds of silence before each request. It is never less than the 3.5 characters that RTU demands."""


class IllegalAddress(Refused):
    pass


class ModbusLink(LineLink):
    """Addresses are those on the wire, from 0. A request is sent once, and an exception reply raises Refused."""

    bus: ClassVar[str] = "modbus"

    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        options = setup.options if isinstance(setup.options, ModbusOptions) else ModbusOptions.model_validate({})
        self._decoder = DecodePDU(is_server=False)
        self._framer = (FramerSocket if setup.modbus_tcp else FramerRTU)(self._decoder)
        self._character = 0 if setup.modbus_tcp else 11 / setup.line.baud
        self.timeout = options.timeout
        self.gap = max(self.gap, options.gap, 0 if setup.modbus_tcp else max(3.5 * self._character, 0.00175))
        self._backlog = _backlogs.setdefault(wire, Backlog())
        self._request = self._reply = b""
        self._shape = Shape(0, 0)
        self._echoes: bool | None = None
        """Whether the adapter hears its own requests. None until a reply has shown it."""
        self._is_first = self._echo_due = False
        self._answered: dict[Shape, tuple[int, int]] = {}
        """The address and count of a read that the unit has answered, for each shape."""

    async def read_holding(self, address: int, count: int = 1) -> list[int]:
        return list((await self._read(3, address, count)).registers)

    async def read_input(self, address: int, count: int = 1) -> list[int]:
        return list((await self._read(4, address, count)).registers)

    async def read_coils(self, address: int, count: int = 1) -> list[bool]:
        return list((await self._read(1, address, count)).bits[:count])

    async def read_discrete(self, address: int, count: int = 1) -> list[bool]:
        return list((await self._read(2, address, count)).bits[:count])

    async def write_register(self, address: int, value: int, *, timeout: float | None = None) -> None:
        """Function 6. A negative value goes as two's complement."""
        await self._write(
            register_message.WriteSingleRegisterRequest(address=address, registers=[_word(value)]), timeout
        )

    async def write_registers(self, address: int, values: Sequence[int], *, timeout: float | None = None) -> None:
        """Function 16."""
        words = [_word(each) for each in values]
        await self._write(register_message.WriteMultipleRegistersRequest(address=address, registers=words), timeout)

    async def write_coil(self, address: int, on: bool) -> None:
        await self._write(bit_message.WriteSingleCoilRequest(address=address, bits=[on]), None)

    def wrap(self, command: str) -> bytes:
        """Called as the request goes out, so that nothing from before it can be its reply."""
        self._request, self._buffer, self._is_first = bytes.fromhex(command), b"", True
        # The reply to function 5 or 6 is the request itself, so only other functions can show an echo.
        self._echo_due = not self.setup.modbus_tcp and (bool(self._echoes) or self._shape.function not in (5, 6))
        return self._request

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """Finds the reply to our own request. Bytes that come at other times may be for others on the bus."""
        request = self._request
        if not request or self._reply:
            return [], b""
        if self._echo_due and request in received:
            received, self._echoes = received.partition(request)[2], True
            self._is_first = self._echo_due = False
        elif self._echo_due and self._echoes is not False and request.startswith(received):
            return [], received
        while reply := self._next_reply(received):
            if reply.start:
                self.on_fragment(received[: reply.start].decode("latin-1"))
            if self._is_ours(reply):
                if self._is_first and not reply.start:
                    self._echoes = False
                self._reply = reply.pdu
                return [reply.pdu.decode("latin-1")], b""
            received, self._is_first = received[reply.end :], False
        return [], received[-_LONGEST_BUFFER:]

    def _next_reply(self, received: bytes) -> Reply | None:
        if self.setup.modbus_tcp:
            return tcp_reply(received)
        byte_count = bytes([self._shape.size - 2]) if self._shape.function in _READS else self._request[2:3]
        return rtu_reply(received, self._request[:2] + byte_count)

    def _is_ours(self, reply: Reply) -> bool:
        if self.setup.modbus_tcp:
            return reply.sender == self._request[:2] + self._request[6:7]
        return reply.sender == self._request[:1] and (
            self._shape.fits(reply.pdu) or not self._backlog.settle(reply.pdu)
        )

    async def _pace(self) -> None:
        """The gap starts again with each byte, so that a request does not cut into someone's late reply."""
        await super()._pace()
        if self.quiet_for < self.gap:
            with anyio.move_on_after(self.timeout):
                while self.quiet_for < self.gap:
                    await super()._pace()

    async def _read(self, function: int, address: int, count: int) -> Any:
        shape = _shape_of_read(function, count)
        await self._outwait_late_replies(shape, address)
        reply = await self._transact(_READS[function](address=address, count=count), shape)
        self._answered[shape] = address, count
        return self._decoder.decode(reply)

    async def _write(self, request: ModbusPDU, timeout: float | None) -> None:
        shape = Shape(request.function_code, 5)
        await self._outwait_late_replies(shape, request.address)
        await self._transact(request, shape, timeout)

    async def _outwait_late_replies(self, shape: Shape, address: int) -> None:
        """An RTU reply does not name its request. So while an older one could pass for it, other reads go first."""
        while self._backlog.could_answer(shape):
            function = shape.function if shape.function in _READS else 1 if shape.function == 5 else 3
            counts = (1, 2) if function > 2 else (1, 9)
            untried = {_shape_of_read(function, count): (min(address, 0x10000 - count), count) for count in counts}
            fence, (at, count) = next(each for each in (*self._answered.items(), *untried.items()) if each[0] != shape)
            with suppress(Refused):
                await self._transact(_READS[fence.function](address=at, count=count), fence, is_fence=True)

    async def _transact(
        self, request: ModbusPDU, shape: Shape, timeout: float | None = None, is_fence: bool = False
    ) -> bytes:
        request.dev_id, request.transaction_id = self.setup.address or 0, next(_transactions)
        frame, self._shape, self._reply = self._framer.buildFrame(request), shape, b""
        what = f"function {shape.function} at address {request.address}"
        on_the_wire = (len(frame) + shape.size + 3) * self._character
        try:
            await self.ask(frame.hex(), str, timeout=(timeout or self.patience) + on_the_wire)
        except NoReply:
            self.drop_fragment()
            raise NoReply(f"no reply from unit {self.setup.address} to {what}") from None
        finally:
            self._close_exchange(is_fence)
        reply = self._reply
        if len(reply) == 2 and reply[0] == shape.function | EXCEPTION:
            raise _exception(reply[1], what)
        start = bytes([shape.size - 2]) if shape.function in _READS else self._decoder.encode(request)[:4]
        if (reply[0], len(reply)) != shape or not reply.startswith(start, 1):
            raise Garbled(f"{what} was answered with {reply.hex(' ')}")
        return reply

    def _close_exchange(self, is_fence: bool) -> None:
        if self._request and not self.setup.modbus_tcp:
            self._backlog.add(self._shape, is_fence)
            if self._reply:
                self._backlog.settle(self._reply)
        self._request = b""


def _shape_of_read(function: int, count: int) -> Shape:
    return Shape(function, 2 + (2 * count if function > 2 else (count + 7) // 8))


def _word(value: int) -> int:
    if not -0x8000 <= value <= 0xFFFF:
        raise OutOfRange(f"{value} does not fit a register")
    return value & 0xFFFF


def _exception(code: int, what: str) -> Exception:
    if code in _NO_OUTCOME:
        return NoReply(f"no reply from the instrument to {what}: {_NO_OUTCOME[code]}")
    kind = {2: IllegalAddress, 3: OutOfRange, 6: Busy}.get(code, Refused)
    return kind(f"the instrument refused {what}: {_EXCEPTIONS.get(code, f'exception {code}')}")
