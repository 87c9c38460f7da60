"""A Modbus server, written from the protocol's specification and without pymodbus."""

import struct
from typing import ClassVar

from labgate.sdk.link import Setup
from labgate.sdk.simulation.simulator import Simulator

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_LONGEST_FRAME = 260
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 15: "coil", 16: "holding"}


class ModbusException(Exception):
    """Raised in `read` or `write`, it becomes an exception reply."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


def _rtu_request(data: bytes) -> tuple[bytes, bytes, bytes] | None:
    """The header and PDU of the first frame, and what follows it. With no timing to go by, the CRC finds frames."""
    for start in range(len(data) - 3):
        rest = data[start : start + _LONGEST_FRAME]
        size = 8 if rest[1] in _TABLES else len(data) - start
        if rest[1] in (15, 16):
            size += 1 + int.from_bytes(rest[6:7])
        if size <= len(rest) and with_crc(rest[: size - 2]) == rest[:size]:
            return rest[:1], rest[1 : size - 2], data[start + size :]
    return None


def _tcp_request(data: bytes) -> tuple[bytes, bytes, bytes] | None:
    for start in range(len(data) - 7):
        rest = data[start:]
        if rest[2:5] == bytes(3) and rest[5] >= 2:
            size = 6 + rest[5]
            return (rest[:7], rest[7:size], rest[size:]) if size <= len(rest) else None
    return None


class ModbusSimulator(Simulator):
    """Fill `tables`, or override `read` and `write`. `heard` holds this unit's requests as hexadecimal PDUs."""

    functions: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 5, 6, 15, 16)
    max_registers: ClassVar[int] = 125
    ignores_other_functions: ClassVar[bool] = False
    """Keeps silent where the specification asks for exception 1."""

    def __init__(self, address: int = 1) -> None:
        super().__init__()
        self.address = address
        self.modbus_tcp = False
        """Modbus TCP in place of RTU."""
        self.echoes = False
        """Behave as if behind an adapter that hears its own requests."""
        self.tables: dict[str, dict[int, int]] = {name: {} for name in _TABLES.values()}
        self.writes: list[tuple[str, int, int]] = []
        """Table, address and value of all that has been written."""
        self.function = 0
        """The function code of the request that `read` or `write` is serving."""
        self._headers: list[bytes] = []

    def match(self, setup: Setup) -> None:
        super().match(setup)
        self.address = self.address if setup.address is None else setup.address
        self.modbus_tcp = setup.modbus_tcp

    def read(self, table: str, address: int) -> int:
        if address not in self.tables[table]:
            raise ModbusException(ILLEGAL_ADDRESS)
        return self.tables[table][address]

    def write(self, table: str, address: int, value: int) -> None:
        self.read(table, address)
        self.tables[table][address] = value

    def step(self, received: bytes, seconds: float) -> bytes:
        """The echo is the adapter's, so it comes at once and even if the unit is dead."""
        return received * self.echoes + super().step(received, seconds)

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        requests = []
        while found := (_tcp_request if self.modbus_tcp else _rtu_request)(received):
            header, pdu, received = found
            if header[-1] == self.address:
                self._headers.append(header)
                requests.append(pdu.hex(" "))
        return requests, received[-_LONGEST_FRAME:]

    def answer(self, command: str) -> None:
        request, header = bytes.fromhex(command), self._headers.pop(0)
        self.function = request[0]
        if self.ignores_other_functions and self.function not in self.functions:
            return
        try:
            reply = request[:1] + self._carry_out(request)
        except ModbusException as refusal:
            reply = bytes([request[0] | 0x80, refusal.code])
        self.send(
            header[:4] + (len(reply) + 1).to_bytes(2) + header[6:] + reply
            if self.modbus_tcp
            else with_crc(header + reply)
        )

    def _carry_out(self, request: bytes) -> bytes:
        function = request[0]
        if function not in self.functions:
            raise ModbusException(ILLEGAL_FUNCTION)
        if len(request) < 5:
            raise ModbusException(ILLEGAL_VALUE)
        table, (address, number) = _TABLES[function], struct.unpack_from(">HH", request, 1)
        in_bits = table in ("coil", "discrete")
        data_size = (number + 7) // 8 if in_bits else 2 * number
        if (function == 5 and number not in (0, 0xFF00)) or (function > 6 and len(request) != 6 + data_size):
            raise ModbusException(ILLEGAL_VALUE)
        if function in (5, 6):
            values = [int(number == 0xFF00) if in_bits else number]
        elif not 1 <= number <= (2000 if in_bits else self.max_registers):
            raise ModbusException(ILLEGAL_VALUE)
        elif function <= 4:
            found = [self.read(table, address + offset) for offset in range(number)]
            if in_bits:
                data = sum(bool(bit) << place for place, bit in enumerate(found)).to_bytes(data_size, "little")
            else:
                data = b"".join((each & 0xFFFF).to_bytes(2) for each in found)
            return bytes([len(data)]) + data
        elif in_bits:
            values = [int.from_bytes(request[6:], "little") >> place & 1 for place in range(number)]
        else:
            values = [int.from_bytes(request[6 + 2 * place : 8 + 2 * place]) for place in range(number)]
        for offset, value in enumerate(values):
            self.write(table, address + offset, value)
            self.writes.append((table, address + offset, value))
        return request[1:5]
