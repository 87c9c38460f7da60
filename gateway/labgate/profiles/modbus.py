"""The link of a Modbus profile."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from pydantic import Field

from labgate.profiles.blocks import Block, plan
from labgate.profiles.link import Filling, ProfileLink
from labgate.profiles.registers import ModbusSettings, Register
from labgate.profiles.values import Answer, Raw
from labgate.sdk import InstrumentError, NoReading, OutOfRange, Refused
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


class RegisterLink(ProfileLink, ModbusLink):
    def __init__(self, wire: Wire, setup: Setup) -> None:
        super().__init__(wire, setup)
        settings: ModbusSettings = self.profile.link
        self._blocks = plan(self.profile.polled, settings.max_gap, settings.max_registers)
        self._writes_singly = settings.write_function == "6"
        self._may_read_beyond = settings.max_gap > 0 and settings.max_registers > 1
        self._places: dict[tuple[str, int, int], tuple[Block, slice]] = {}
        """The block of each of the profile's values, and its words in that."""
        self._readings: dict[Block, _BlockReading] = {}

    async def fetch(self, values: Sequence[Register], reader: object = None) -> list[Answer]:
        used: dict[Block, _BlockReading] = {}
        found, arrivals = list[Answer](), []
        for value in values:
            try:
                while True:
                    block, words = self._places.get(value.location) or self._locate(value)
                    if reading := used.get(block) or self._shared(block, reader) or await self._take(block):
                        break
            except IllegalAddress:
                if not value.optional:
                    raise
                found.append(None)
                arrivals.append(self.arrived)
                continue
            used[block] = reading
            reading.readers.add(reader)
            found.append(value.decode(reading.words[words]))
            arrivals.append(reading.arrived)
        self.arrived, self.arrivals = arrivals[0], arrivals
        return found

    def number_at_hand(self, value: Register, reader: object, unit: str) -> Decimal | NoReading | None:
        place = self._places.get(value.location)
        if not (place and (reading := self._shared(place[0], reader))):
            return None
        reading.readers.add(reader)
        self.arrived = reading.arrived
        if not (plain := value.plain):
            return value.number(value.decode(reading.words[place[1]]), unit)
        sign, scale = plain
        word: int = reading.words[place[1].start]
        return ((word ^ sign) - sign) * scale

    def is_one_request(self, values: Sequence[Register]) -> bool:
        return len({self._locate(value)[0] for value in values}) == 1

    async def perform(self, command: Register, filling: Filling, timeout: float | None = None) -> None:
        around = await self._get(command.table, command.addresses) if command.is_part else []
        await self._put(command, command.encode(command.content_for(filling), around))

    async def identify(self, question: Register) -> dict[str, str]:
        try:
            raw = question.decode(await self._get(question.table, question.addresses))
        except Refused:
            if question.optional:
                return {}
            raise
        found = str(raw.code if isinstance(raw, Raw) else raw)
        has = f"the instrument has {found} in {question.table} {question.addresses[0]}"
        if question.expect and not (isinstance(raw, Raw) and question.means(raw, question.expect)):
            raise InstrumentError(f"{has}, and {question.reason or f'the profile expects {question.expect}'}")
        if question.is_condition and question.is_on(raw) is not True:
            raise InstrumentError(f"{has}, and {question.reason or 'a condition under identify does not hold'}")
        return {question.gives: found} if question.gives else {}

    def _locate(self, value: Register) -> tuple[Block, slice]:
        # What is not polled, such as a condition, is read by itself.
        block = next((block for block in self._blocks if block.holds(value)), Block(value.table, (value.addresses,)))
        first = value.addresses.start - block.addresses.start
        return self._places.setdefault(value.location, (block, slice(first, first + value.size)))

    def _shared(self, block: Block, reader: object) -> _BlockReading | None:
        reading = self._readings.get(block)
        if reading is None or reader is None or reader in reading.readers:
            return None
        return reading if reading.taken >= self.cycle_began or time.monotonic() - reading.taken < SHARED_FOR else None

    async def _take(self, block: Block) -> _BlockReading | None:
        """None if the instrument refuses a block that can be split."""
        try:
            words = await self._get(block.table, block.addresses)
        except (IllegalAddress, OutOfRange):  # Too long a block is an illegal value.
            if len(block.spans) == 1:
                raise
            self._blocks = [each for each in self._blocks if each != block] + block.smaller()
            self._places.clear()
            return None
        self._readings[block] = _BlockReading(words, self.arrived, time.monotonic(), set())
        return self._readings[block]

    async def _get(self, table: str, addresses: range) -> list[int]:
        if table in ("holding", "input"):
            return await (self.read_holding if table == "holding" else self.read_input)(addresses.start, len(addresses))
        bits = await (self.read_coils if table == "coil" else self.read_discrete)(addresses.start, len(addresses))
        return list(map(int, bits))

    async def _put(self, value: Register, words: list[int]) -> None:
        self._readings.clear()
        if value.is_in_bits:
            await self.write_coil(value.addresses.start, bool(words[0]))
        elif len(words) == 1 and self._writes_singly:
            await self.write_register(value.addresses.start, words[0])
        else:
            await self.write_registers(value.addresses.start, words)
