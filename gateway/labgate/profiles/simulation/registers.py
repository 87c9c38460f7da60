"""The simulator of a Modbus profile. It has the profile's addresses and no others."""

from decimal import Decimal

from labgate.profiles.fields import number_in
from labgate.profiles.registers import Register
from labgate.profiles.simulation.behaviour import ProfileSimulator
from labgate.profiles.simulation.memory import Memory
from labgate.profiles.values import Answer, Raw, Value
from labgate.sdk import Setup
from labgate.sdk.simulation import ModbusSimulator


class RegisterMemory(Memory):
    def __init__(self, tables: dict[str, dict[int, int]]) -> None:
        self._tables = tables
        self._unreadable: dict[int, Raw] = {}

    def get(self, value: Value) -> Answer:
        assert isinstance(value, Register)
        return value.decode(self._words(value)) if value.table else self._unreadable.get(id(value))

    def put_code(self, value: Value, code: str) -> None:
        assert isinstance(value, Register)
        if value.type == "text":
            data = code.encode("latin-1", "replace").ljust(2 * value.size)[: 2 * value.size]
            order = "little" if value.byte_order == "little" else "big"
            self.put_words(value, [int.from_bytes(data[at : at + 2], order) for at in range(0, len(data), 2)])  # type: ignore[arg-type]
        elif "." in code and code in value.no_reading:
            self.put_number(value, number_in(code) or Decimal(0), "")
        else:
            self._put(value, code)

    def put_raw(self, value: Value, raw: Decimal, is_whole: bool) -> None:
        assert isinstance(value, Register)
        self._put(value, raw)

    def is_same_command(self, one: Value, other: Value) -> bool:
        assert isinstance(one, Register) and isinstance(other, Register)
        return one.is_command and (one.location, one.bit, one.byte, one.write) == (
            other.location,
            other.bit,
            other.byte,
            other.write,
        )

    def put_words(self, value: Register, words: list[int]) -> None:
        self._tables[value.table].update(zip(value.addresses, words, strict=True))

    def _put(self, value: Register, content: Decimal | str) -> None:
        if value.table:
            self.put_words(value, value.encode(content, self._words(value)))
        else:
            self._unreadable[id(value)] = Raw(number_in(str(content)) or Decimal(0))

    def _words(self, value: Register) -> list[int]:
        return [self._tables[value.table][address] & 0xFFFF for address in value.addresses]


class RegisterSimulator(ProfileSimulator, ModbusSimulator):
    def prepare(self, setup: Setup) -> None:
        self.address = self.address if setup.address is None else setup.address
        self.modbus_tcp |= setup.modbus_tcp
        self._values = [each for each in self.profile.values() if isinstance(each, Register) and each.table]
        self.memory = memory = RegisterMemory(self.tables)
        for value in self._values:
            memory.put_words(value, [0] * value.size)
        for question in self.profile.identify:
            assert isinstance(question, Register)
            memory.put_code(question, question.expect or "1")
            if question.is_condition:
                memory.put_truth(question, True)

    def write(self, table: str, address: int, value: int) -> None:
        super().write(table, address, value)
        written = [each for each in self._values if (each.table, each.addresses[-1]) == (table, address)]
        for each, raw in [(each, self.memory.get(each)) for each in written]:
            if isinstance(raw, Raw) and (each.placeholders or each.means(raw, str(each.write))):
                is_scaled = each.write is not None and isinstance(raw.code, Decimal)
                self.react(
                    each,
                    (Decimal(raw.code) * each.scale + each.offset if is_scaled else raw.code)
                    if each.placeholders
                    else None,
                )
