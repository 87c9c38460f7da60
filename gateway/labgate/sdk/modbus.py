"""Modbus RTU and Modbus TCP. pymodbus builds the requests; when one goes out, and what answers it, is ours."""

import itertools
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import ClassVar
from weakref import WeakKeyDictionary

import anyio
from pydantic import Field
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from labgate.sdk.errors import Busy, Garbled, NoReply, OutOfRange, Refused
from labgate.sdk.link import Enquiry, LineLink, Options, Setup, Wire
from labgate.sdk.modbus_frames import EXCEPTION, Backlog, Reply, Shape, rtu_reply, tcp_reply
from labgate.sdk.repeats import Repeats

__all__ = ["ADDRESSES", "IllegalAddress", "ModbusLink", "ModbusOptions"]

ADDRESSES = range(1, 256)

_LONGEST_BUFFER = 600
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_NO_OUTCOME = {
    5: ("it is still at work", "wait until it has finished"),
    10: ("the Modbus gateway has no path to it", "check `address`, and the routing in that gateway"),
    11: (
        "it did not answer the Modbus gateway",
        "check `address`, the instrument's power, and the wiring and serial settings behind that gateway",
    ),
}
_READS: dict[int, type[ModbusPDU]] = {
    1: bit_message.ReadCoilsRequest,
    2: bit_message.ReadDiscreteInputsRequest,
    3: register_message.ReadHoldingRegistersRequest,
    4: register_message.ReadInputRegistersRequest,
}
_transactions = itertools.count()
_accounts: WeakKeyDictionary[Wire, tuple[Backlog, Repeats[bytes]]] = WeakKeyDictionary()
"""By wire, since a link is made anew when its port reopens, and a late or repeated reply can outlast that."""


class ModbusOptions(Options):
    timeout: float = Field(1.0, ge=0.05, le=5)
    gap: float = Field(0, ge=0, le=1)
    """Seconds of silence before each request. It is never less than the 3.5 characters that RTU demands."""


class IllegalAddress(Refused):
    pass


class ModbusLink(LineLink):
    """Addresses are those on the wire, from 0. A write is sent once, and an exception reply raises Refused."""

    bus: ClassVar[str] = "modbus"
    _may_read_beyond = False
    """Whether a check for a repeated reply may read a register that the driver does not."""

    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        options = setup.options if isinstance(setup.options, ModbusOptions) else ModbusOptions.model_validate({})
        self._decoder = DecodePDU(is_server=False)
        self._framer = (FramerSocket if setup.modbus_tcp else FramerRTU)(self._decoder)
        self._character = 0 if setup.modbus_tcp else 11 / setup.line.baud
        self.timeout = options.timeout
        self.gap = max(self.gap, options.gap, 0 if setup.modbus_tcp else max(3.5 * self._character, 0.00175))
        self._backlog, self._repeats = _accounts.setdefault(wire, (Backlog(), Repeats()))
        self._checks_repeats = setup.replies_can_repeat and not setup.modbus_tcp
        self._request = self._reply = b""
        self._shape = self._last_shape = Shape(0, 0)
        self._last_reply = self._last_acknowledgement = self._overheard = b""
        self._instead: Reply | None = None
        """What has come in place of the awaited reply."""
        self._ignores_fences = False
        self._echoes: bool | None = None
        """Whether the adapter hears its own requests. None until a reply has shown it."""
        self._is_first = self._echo_due = False
        self._answered: dict[Shape, tuple[int, int]] = {}
        """The address and count of a read that the unit has answered, for each shape."""

    async def read_holding(self, address: int, count: int = 1) -> list[int]:
        return _registers(await self._read(3, address, count))

    async def read_input(self, address: int, count: int = 1) -> list[int]:
        return _registers(await self._read(4, address, count))

    async def read_coils(self, address: int, count: int = 1) -> list[bool]:
        return list(self._decoder.decode(await self._read(1, address, count)).bits[:count])

    async def read_discrete(self, address: int, count: int = 1) -> list[bool]:
        return list(self._decoder.decode(await self._read(2, address, count)).bits[:count])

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

    @property
    def undisturbed_for(self) -> float:
        return self._repeats.calm_for

    def wrap(self, command: str) -> bytes:
        """Called as the request goes out, so that nothing from before it can be its reply."""
        self._request, self._buffer, self._is_first = bytes.fromhex(command), b"", True
        # The reply to function 5 or 6 is the request itself, so only other functions can show an echo.
        self._echo_due = not self.setup.modbus_tcp and (bool(self._echoes) or self._shape.function not in (5, 6))
        return Enquiry(self._request) if self._shape.function in _READS else self._request

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """Finds the reply to our own request. Bytes that come at other times may be for others on the bus."""
        request = self._request
        if not request or self._reply:
            self._overhear(received)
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
                if self._checks_repeats:
                    self._remember(reply.pdu)
                    self._overhear(received[reply.end :])
                return [reply.pdu.decode("latin-1")], b""
            self._pass_over(reply)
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
        if reply.sender != self._request[:1]:
            return False
        if reply.pdu == self._last_acknowledgement:  # A copy, unless this write has the same one.
            return reply.pdu == self._request[1:6]
        return self._shape.fits(reply.pdu) or not (self._last_shape.fits(reply.pdu) or self._backlog.settle(reply.pdu))

    def _pass_over(self, reply: Reply) -> None:
        if reply.sender[-1] == (self.setup.address or 0):
            self._repeats.hear_stray()
            self._instead = reply
        elif self._shape.fits(reply.pdu) and self._request.startswith(reply.sender[:-1]):
            self._instead = reply

    def _remember(self, reply: bytes) -> None:
        self._last_shape, self._last_reply, self._overheard = self._shape, reply, b""
        if self._shape.function not in _READS and not reply[0] & EXCEPTION:
            self._last_acknowledgement = reply

    def _overhear(self, received: bytes) -> None:
        """Looks only for the start of a second reply, since on a bus all other traffic comes this way too."""
        if self._last_reply:
            unit, (function, size), heard = self.setup.address or 0, self._last_shape, self._overheard + received
            self._overheard = heard[-2:]
            if function in _READS and bytes([unit, function, size - 2]) in heard:
                self._repeats.hear_stray()

    async def _pace(self) -> None:
        """The gap starts again with each byte, so that a request does not cut into someone's late reply."""
        await super()._pace()
        if self.quiet_for < self.gap:
            with anyio.move_on_after(self.timeout):
                while self.quiet_for < self.gap:
                    await super()._pace()

    async def _read(self, function: int, address: int, count: int) -> bytes:
        request, shape = _READS[function](address=address, count=count), _shape_of_read(function, count)
        if self._checks_repeats:
            ask, fence = partial(self._transact, request, shape), partial(self._fence_off_copies, shape, address, count)
            reply = await self._repeats.answer((shape, address, count), ask, self._slowest, shape, fence)
        else:
            reply = await self._transact(request, shape)
        if reply[0] & EXCEPTION:
            raise self._exception(reply[1], request)
        self._answered[shape] = address, count
        return reply

    async def _write(self, request: ModbusPDU, timeout: float | None) -> None:
        """A copy of the last reply must neither confirm nor refuse it, so a read goes between the two."""
        shape, last = Shape(request.function_code, 5), self._last_reply
        acknowledgement = bytes([shape.function]) + self._decoder.encode(request)[:4]
        if last == acknowledgement or last.startswith(bytes([shape.function | EXCEPTION])):
            await self._fence_off_copies(shape, request.address, 1)
        self._repeats.forget()
        reply = await self._transact(request, shape, timeout)
        if reply[0] & EXCEPTION:
            raise self._exception(reply[1], request)

    def _fence_for(self, shape: Shape, address: int) -> tuple[Shape, int, int]:
        """A read whose reply has another shape, with its address and count. If possible the unit has answered it."""
        function = shape.function if shape.function in _READS else 1 if shape.function == 5 else 3
        counts = (1, 2) if function > 2 else (1, 9)
        untried = {_shape_of_read(function, count): (min(address, 0x10000 - count), count) for count in counts}
        return next((fence, *place) for fence, place in (*self._answered.items(), *untried.items()) if fence != shape)

    async def _fence(self, shape: Shape, address: int, count: int) -> None:
        reply = await self._send(_READS[shape.function](address=address, count=count), shape, is_fence=True)
        self._repeats.note((shape, address, count), reply, shape)

    async def _fence_off_copies(self, shape: Shape, address: int, count: int) -> bool:
        """False if it cannot. Nothing need be wrong here, so a unit that dislikes a new read must not pay for it."""
        fence, at, size = self._fence_for(shape, address)
        if fence in self._answered:
            await self._fence(fence, at, size)
            return True
        if not self._ignores_fences and (size <= count or self._may_read_beyond):
            with suppress(NoReply, Garbled):
                await self._fence(fence, at, size)
                return True
            self._ignores_fences = True
        return False

    async def _transact(self, request: ModbusPDU, shape: Shape, timeout: float | None = None) -> bytes:
        """An RTU reply does not name its request. So while an older one could pass for it, other reads go first."""
        while not self.setup.modbus_tcp and self._backlog.could_answer(shape):
            await self._fence(*self._fence_for(shape, request.address))
        return await self._send(request, shape, timeout)

    async def _send(
        self, request: ModbusPDU, shape: Shape, timeout: float | None = None, is_fence: bool = False
    ) -> bytes:
        """Gives the PDU that answers it or refuses it."""
        request.dev_id, request.transaction_id = self.setup.address or 0, next(_transactions) % 0xFFFF + 1
        frame, self._shape, self._reply, self._instead = self._framer.buildFrame(request), shape, b"", None
        on_the_wire = (len(frame) + shape.size + 3) * self._character
        try:
            await self.ask(frame.hex(), str, timeout=(timeout or self.patience) + on_the_wire)
        except NoReply:
            heard = self._heard_instead(request)
            self.drop_fragment()
            raise NoReply(f"no reply from unit {self.setup.address} to {_named(request)}", heard=heard) from None
        finally:
            self._close_exchange(is_fence)
        reply = self._reply
        if len(reply) == 2 and reply[0] == shape.function | EXCEPTION:
            if reply[1] in _NO_OUTCOME:
                raise self._exception(reply[1], request)
            return reply
        if (reply[0], len(reply)) != shape or not reply.startswith(self._due_start(request), 1):
            raise Garbled(self._mismatch(request, reply))
        return reply

    def _due_start(self, request: ModbusPDU) -> bytes:
        """What must follow the function in its reply."""
        return bytes([self._shape.size - 2]) if self._shape.function in _READS else self._decoder.encode(request)[:4]

    def _mismatch(self, request: ModbusPDU, reply: bytes) -> str:
        due = f"{self._shape.size} bytes that begin with {self._shape.function:02x} {self._due_start(request).hex(' ')}"
        return f"{_named(request)} was answered with {reply[:24].hex(' ')!r}, where {due} were expected"

    def _heard_instead(self, request: ModbusPDU) -> str:
        unit, rest = self.setup.address, self._buffer
        if self._instead and self._instead.sender[-1] == unit:
            is_tcp = self.setup.modbus_tcp
            said = "they name another transaction" if is_tcp else self._mismatch(request, self._instead.pdu)
            return f"replies do not fit their requests: {said}; if they are late, raise `options.timeout`"
        if self._instead:
            other, pdu = self._instead.sender[-1], self._instead.pdu[:24].hex(" ")
            may_be_late = self.is_shared and not self.setup.modbus_tcp
            late = f", or `options.timeout` of unit {other} if that is another, which answers late" * may_be_late
            return f"unit {unit} was asked, and the reply {pdu!r} came from unit {other}: check `address`{late}"
        is_whole = len(rest) == (5 if rest[1:2] >= bytes([EXCEPTION]) else self._shape.size + 3)
        if not self.setup.modbus_tcp and is_whole and rest[0] == unit and rest != self._request:
            return (
                f"replies are not understood, since their CRC is wrong, as in {rest[:24].hex(' ')!r}: check the "
                "wiring, the termination and the parity, and that no two units have one address"
            )
        return ""

    def _exception(self, code: int, request: ModbusPDU) -> Exception:
        what = _named(request)
        if code in _NO_OUTCOME:
            meaning, remedy = _NO_OUTCOME[code]
            heard = f"Modbus exception {code} (0x{code:02X}) comes for unit {self.setup.address}, so {meaning}"
            return NoReply(f"no reply from the instrument to {what}: {meaning}", heard=f"{heard}: {remedy}")
        kind = {2: IllegalAddress, 3: OutOfRange, 6: Busy}.get(code, Refused)
        return kind(f"the instrument refused {what}: {_EXCEPTIONS.get(code, f'exception {code}')}")

    def _close_exchange(self, is_fence: bool) -> None:
        if self._request and not self.setup.modbus_tcp:
            self._backlog.add(self._shape, is_fence)
            if self._reply:
                self._backlog.settle(self._reply)
        self._request = b""


def _shape_of_read(function: int, count: int) -> Shape:
    return Shape(function, 2 + (2 * count if function > 2 else (count + 7) // 8))


def _registers(reply: bytes) -> list[int]:
    """Its length has been checked. pymodbus would unpack them one by one, and make a text of them for its log."""
    return list(struct.unpack_from(f">{reply[1] // 2}H", reply, 2))


def _word(value: int) -> int:
    if not -0x8000 <= value <= 0xFFFF:
        raise OutOfRange(f"{value} does not fit a register")
    return value & 0xFFFF


def _named(request: ModbusPDU) -> str:
    return f"function {request.function_code} at address {request.address}"
