"""The link of a Modbus profile."""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from pydantic import Field

from labgate.profiles.blocks import Block, plan
from labgate.profiles.registers import ModbusSettings, Register
from labgate.profiles.values import ProfileLink, Raw
from labgate.sdk import InstrumentError, NoReading, OutOfRange
from labgate.sdk.link import Setup, Wire
from labgate.sdk.modbus import IllegalAddress, ModbusLink, ModbusOptions

SHARED_FOR = 0.2
"""How long a reply serves the other capabilities that have registers in it, if its poll cycle does not last longer."""


@dataclass
class _BlockReading:
    words: list[int]
    arrived: float
    taken: float
    readers: set[object]


def options_of(settings: ModbusSettings) -> type[ModbusOptions]:
    class ProfileOptions(ModbusOptions):
        timeout: float = Field(settings.timeout_ms / 1000, ge=0.05, le=5)
        gap: float = Field(settings.gap_ms / 1000, ge=0, le=1)

    return ProfileOptions


class RegisterLink(ModbusLink, ProfileLink[Register]):
    planned: ClassVar[list[Block]] = []
    writes_singly: ClassVar[bool] = True

    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        self._blocks = list(self.planned)
        self._homes: dict[tuple[str, range], Block] = {}
        self._snapshots: dict[Block, _BlockReading] = {}

    @classmethod
    def of(cls, settings: ModbusSettings, polled: Iterable[Register]) -> type["RegisterLink"]:
        class ConfiguredRegisterLink(RegisterLink):
            planned = plan(polled, settings.max_gap, settings.max_registers)
            writes_singly = settings.write_function == "6"

        return ConfiguredRegisterLink

    async def fetch(self, values: Sequence[Register], reader: object = None) -> list[Raw | NoReading]:
        since = min(self.cycle_began, time.monotonic() - SHARED_FOR)
        used: dict[Block, _BlockReading] = {}
        found, arrivals = [], []
        for value in values:
            while (snapshot := used.get(block := self._block_of(value))) is None:
                if usable := self._shared(block, reader, since) or await self._take(block):
                    usable.readers.add(reader)
                    used[block] = self._snapshots[block] = usable
            first = value.addresses.start - block.addresses.start
            found.append(value.decode(snapshot.words[first : first + len(value.addresses)]))
            arrivals.append(snapshot.arrived)
        self.arrived, self.arrivals = arrivals[0], arrivals
        return found

    def is_one_request(self, values: Sequence[Register]) -> bool:
        return len(set(map(self._block_of, values))) == 1

    async def store(self, value: Register, number: Decimal) -> None:
        await self._put(value, value.encode(number))

    async def switch(self, value: Register, on: bool) -> None:
        around = [] if value.bit is None else await self._get(value.table, value.addresses)
        await self._put(value, value.switched(on, around))

    async def carry_out(self, command: Register) -> None:
        await self._put(command, command.words_of(command.write or "1") or [])

    async def identify(self, question: Register) -> dict[str, str]:
        raw = question.decode(await self._get(question.table, question.addresses))
        found = str(raw.code if isinstance(raw, Raw) else raw)
        if question.expect and not (isinstance(raw, Raw) and question.means(raw, question.expect)):
            where = f"{question.table} {question.addresses[0]}"
            raise InstrumentError(f"the instrument has {found} in {where}, and the profile expects {question.expect}")
        return {question.gives: found} if question.gives else {}

    def _block_of(self, value: Register) -> Block:
        key = value.table, value.addresses
        if key not in self._homes:
            self._homes[key] = next(block for block in self._blocks if block.holds(value))
        return self._homes[key]

    def _shared(self, block: Block, reader: object, since: float) -> _BlockReading | None:
        snapshot = self._snapshots.get(block)
        is_usable = snapshot and snapshot.taken >= since and reader is not None and reader not in snapshot.readers
        return snapshot if is_usable else None

    async def _take(self, block: Block) -> _BlockReading | None:
        """None if the instrument refuses a block that can be split."""
        try:
            words = await self._get(block.table, block.addresses)
        except (IllegalAddress, OutOfRange):  # Too long a block is an illegal value.
            if len(block.spans) == 1:
                raise
            self._blocks = [each for each in self._blocks if each != block] + block.smaller()
            self._homes.clear()
            return None
        return _BlockReading(words, self.arrived, time.monotonic(), set())

    async def _get(self, table: str, addresses: range) -> list[int]:
        reads: dict[str, Callable[[int, int], Awaitable[Sequence[int]]]] = {
            "holding": self.read_holding,
            "input": self.read_input,
            "coil": self.read_coils,
            "discrete": self.read_discrete,
        }
        return list(map(int, await reads[table](addresses.start, len(addresses))))

    async def _put(self, value: Register, words: list[int]) -> None:
        self._snapshots.clear()
        if value.is_in_bits:
            await self.write_coil(value.addresses.start, bool(words[0]))
        elif len(words) == 1 and self.writes_singly:
            await self.write_register(value.addresses.start, words[0])
        else:
            await self.write_registers(value.addresses.start, words)
