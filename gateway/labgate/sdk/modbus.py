"""Modbus RTU and Modbus TCP. pymodbus encodes and decodes; when a request goes out, and what answers it, is ours."""

import itertools
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

from pydantic import Field
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from labgate.sdk.errors import Busy, Garbled, NoReply, OutOfRange, Refused
from labgate.sdk.link import LineLink, Options, Setup, Wire

__all__ = ["ADDRESSES", "IllegalAddress", "ModbusLink", "ModbusOptions", "signed"]

ADDRESSES = range(1, 256)
LATE_FOR = 5.0
"""How long after a timeout its reply is still expected."""

_EXCEPTION = 0x80
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_NO_UNIT_BEHIND_GATEWAY = (10, 11)
_READS: dict[int, type[ModbusPDU]] = {
    1: bit_message.ReadCoilsRequest,
    2: bit_message.ReadDiscreteInputsRequest,
    3: register_message.ReadHoldingRegistersRequest,
    4: register_message.ReadInputRegistersRequest,
}
_transactions = itertools.cycle(range(1, 0x10000))


class ModbusOptions(Options):
    timeout: float = Field(1.0, ge=0.05, le=5)
    gap: float = Field(0, ge=0, le=1)
    """Seconds of silence before each request. It is never less than the 3.5 characters that RTU demands."""


class IllegalAddress(Refused):
    pass


def signed(*words: int) -> int:
    """Two's complement, high word first."""
    return int.from_bytes(b"".join(word.to_bytes(2) for word in words), signed=True)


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
        self._request = b""
        self._reply_size = 0
        self._echo_due = self._echoes = False
        self._reads: dict[tuple[int, int], int] = {}
        """An address that has been read, by function and size of reply."""
        self._late_until = 0.0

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
        self._request, self._buffer = bytes.fromhex(command), b""
        # The reply to function 5 or 6 is the request itself. Reads tell whether the adapter sends a copy first.
        self._echo_due = self._echoes or self._request[1] not in (5, 6)
        return self._request

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """Finds the reply to our own request, and passes over all else: on a bus most bytes are for others."""
        request = self._request
        if not request:
            return [], b""
        if self.setup.modbus_tcp:
            start = received.find(request[:4])
            end = start + 6 + int.from_bytes(received[start + 4 : start + 6])
            is_whole = start >= 0 and len(received) >= max(end, start + 9)
            return ([received[start + 7 : end].decode("latin-1")], b"") if is_whole else ([], received[-600:])
        if self._echo_due and request in received:
            received, self._echo_due, self._echoes = received.partition(request)[2], False, True
        elif self._echo_due and request.startswith(received):
            return [], received
        for start in range(len(received) - 4):
            if received[start] == request[0] and received[start + 1] & ~_EXCEPTION == request[1]:
                size = 5 if received[start + 1] & _EXCEPTION else self._reply_size + 3
                frame = received[start : start + size]
                if len(frame) == size and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return [frame[1:-2].decode("latin-1")], b""
        return [], received[-600:]

    async def _read(self, function: int, address: int, count: int) -> Any:
        size = _data_size(function, count)
        self._reads[function, size] = address
        await self._outwait_late_reply()
        return self._decoder.decode(
            await self._real(_READS[function](address=address, count=count), 2 + size, bytes([size]))
        )

    async def _write(self, request: ModbusPDU, timeout: float | None) -> None:
        await self._outwait_late_reply()
        await self._real(request, 5, self._decoder.encode(request)[:4], timeout)

    async def _real(self, request: ModbusPDU, size: int, start: bytes, timeout: float | None = None) -> bytes:
        try:
            return await self._exchange_pdu(request, size, start, timeout)
        except Refused:
            raise
        except BaseException:
            self._late_until = time.monotonic() + LATE_FOR
            raise

    async def _outwait_late_reply(self) -> None:
        """An RTU reply does not name its request. So after a timeout, a read of a size that is otherwise never asked
        for goes first: a unit answers in order, and once it has answered that, nothing older is on its way.
        """
        if self.setup.modbus_tcp or time.monotonic() > self._late_until or not self._reads:
            return
        (function, _), address = max(self._reads.items(), key=lambda read: (read[0][0] > 2, read[0][1]))
        count = next(each for each in itertools.count(1) if (function, _data_size(function, each)) not in self._reads)
        size = _data_size(function, count)
        with suppress(Refused):
            await self._exchange_pdu(
                _READS[function](address=min(address, 0x10000 - count), count=count), 2 + size, bytes([size]), None
            )
        self._late_until = 0

    async def _exchange_pdu(self, request: ModbusPDU, size: int, start: bytes, timeout: float | None) -> bytes:
        """`size` is that of the expected reply, and `start` what follows its function code."""
        request.dev_id, request.transaction_id = self.setup.address or 0, next(_transactions)
        frame, self._reply_size = self._framer.buildFrame(request), size
        what = f"function {request.function_code} at address {request.address}"

        def accept(text: str) -> bytes | None:
            reply = text.encode("latin-1")
            if len(reply) == 2 and reply[0] == request.function_code | _EXCEPTION:
                raise _refusal(reply[1], what)
            if len(reply) == size and reply.startswith(bytes([request.function_code]) + start):
                return reply
            raise Garbled(f"{what} was answered with {reply.hex(' ')}")

        try:
            on_the_wire = (len(frame) + size + 3) * self._character
            return await self.ask(frame.hex(), accept, timeout=(timeout or self.patience) + on_the_wire)
        except NoReply:
            self.drop_fragment()
            raise NoReply(f"no reply from unit {self.setup.address} to {what}") from None
        finally:
            self._request = b""


def _data_size(function: int, count: int) -> int:
    return 2 * count if function > 2 else (count + 7) // 8


def _word(value: int) -> int:
    if not -0x8000 <= value <= 0xFFFF:
        raise OutOfRange(f"{value} does not fit a register")
    return value & 0xFFFF


def _refusal(code: int, what: str) -> Exception:
    if code in _NO_UNIT_BEHIND_GATEWAY:
        return NoReply()
    kind = {2: IllegalAddress, 3: OutOfRange, 6: Busy}.get(code, Refused)
    return kind(f"the instrument refused {what}: {_EXCEPTIONS.get(code, f'exception {code}')}")
