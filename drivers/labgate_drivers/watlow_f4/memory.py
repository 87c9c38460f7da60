"""Keeps one profile of ours in the controller. It is known by its name, and no other profile is touched."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import anyio

from labgate.sdk import Garbled, NoReply, OutOfRange, Refused
from labgate.sdk.modbus import IllegalAddress
from labgate_drivers.watlow_f4 import protocol
from labgate_drivers.watlow_f4.link import F4Link
from labgate_drivers.watlow_f4.profile import ProfileStep
from labgate_drivers.watlow_f4.protocol import Action, Channel, StepType

OUR_NAME = list(b"LABGATE".ljust(protocol.NAME_LENGTH))
SAVE_TIMEOUT = 10.0
_SECOND_CHANNEL = (protocol.SECOND_TARGET, protocol.SECOND_IDLE_SETPOINT)
"""An F4S has no use for these, and may refuse them."""

Fields = Mapping[int, int]


def fields_of(step: ProfileStep, channel: Channel, second_setpoint: int | None) -> Fields:
    """The window's registers for a step, with the type first. Channel 2 is kept at `second_setpoint`."""
    fields: dict[int, int] = {protocol.TYPE: step.type}
    if step.action is None:
        fields |= {protocol.WAITS: 0, protocol.GUARANTEED: int(step.guaranteed)}
        fields |= {protocol.EVENTS + place: int(place + 1 in step.events) for place in range(8)}
    else:
        fields[protocol.END_ACTION] = step.action
    if step.seconds is not None:
        hours, rest = divmod(step.seconds, 3600)
        fields |= {protocol.SECONDS: rest % 60, protocol.MINUTES: rest // 60, protocol.HOURS: hours}
    if step.rate is not None:
        fields[protocol.RATE] = round(step.rate * channel.degrees.per_kelvin * 10)
        if fields[protocol.RATE] > 30_000:
            raise OutOfRange(f"line {step.line}: the rate is too high for the controller")
    if step.target is not None:
        register = protocol.TARGET if step.action is None else protocol.IDLE_SETPOINT
        try:
            fields[register] = channel.checked(channel.degrees.counts(step.target))
        except OutOfRange as error:
            raise OutOfRange(f"line {step.line}: {error}") from None
        if second_setpoint is not None and step.rate is None:
            fields[register + 1] = second_setpoint
    return fields


class Memory:
    def __init__(self, link: F4Link) -> None:
        self._link = link
        self._saved: list[Fields] = []

    async def store(self, profile: Sequence[ProfileStep]) -> int:
        """Returns the slot that holds the profile, read back and saved."""
        channel, second_setpoint = await self._link.channel(), await self._link.optional(protocol.SECOND_SETPOINT)
        steps = [fields_of(each, channel, second_setpoint) for each in profile]
        ours = [slot for slot in protocol.SLOTS if await self._is_ours(slot)]
        if len(ours) == 1 and not await self._difference(ours[0], steps):
            slot = ours[0]
        else:
            self._saved = []
            for slot in ours:
                await self.select(slot)
                await self._link.write_register(protocol.ACTION, Action.DELETE_PROFILE)
            slot = await self._write(steps)
        if steps != self._saved:
            await self._link.write_register(protocol.SAVE, 0, timeout=SAVE_TIMEOUT)
            self._saved = steps
        return slot

    async def select(self, slot: int, step: int = 1) -> None:
        """Points the window, and makes sure of it: what follows would otherwise hit someone else's profile."""
        await self._link.write_register(protocol.PROFILE, slot)
        await self._link.write_register(protocol.STEP, step)
        if await self._link.number(protocol.PROFILE) != slot:
            raise Refused(f"the controller did not select profile {slot}")

    async def _is_ours(self, slot: int) -> bool:
        try:
            name = await self._link.read_holding(protocol.name_register(slot), protocol.NAME_LENGTH)
            if name != OUR_NAME:
                return False
            await self.select(slot)  # A name may outlast its profile.
            return await self._link.number(protocol.TYPE) in tuple(StepType)
        except (IllegalAddress, OutOfRange):
            return False

    async def _write(self, steps: Sequence[Fields]) -> int:
        free_slots, free_steps = await self._link.numbers(protocol.FREE_SLOTS, 2)
        if not free_slots or free_steps < len(steps):
            raise Refused(
                f"the profile needs a slot and {len(steps)} steps, and the controller has {free_slots} slots and "
                f"{free_steps} steps free"
            )
        with anyio.CancelScope(shield=True):  # Without its name it would never be deleted.
            slot = await self._create(free_slots)
        for number, fields in enumerate(steps, 1):
            await self.select(slot, number)
            if fields[protocol.TYPE] != StepType.END:
                await self._link.write_register(protocol.ACTION, Action.INSERT_STEP)
                await self._link.write_register(protocol.TYPE, fields[protocol.TYPE])
            await self._fill(number, fields)
        if difference := await self._difference(slot, steps, ignoring=_SECOND_CHANNEL):
            raise Refused(f"the profile reads back wrong: {difference}")
        return slot

    async def _create(self, free_slots: int) -> int:
        with suppress(NoReply, Garbled):  # It is never sent again. The free slots tell whether it took place.
            await self._link.write_register(protocol.ACTION, Action.CREATE)
        if await self._link.number(protocol.FREE_SLOTS) != free_slots - 1:
            raise Refused("the controller did not create a profile")
        slot = await self._link.number(protocol.PROFILE)
        await self.select(slot)
        if await self._link.number(protocol.TYPE) != StepType.END:
            raise Refused(f"the controller offered profile {slot}, which is not empty")
        with suppress(NoReply, Garbled):
            await self._link.write_registers(protocol.name_register(slot), OUR_NAME)
        if not await self._is_ours(slot):
            await self.select(slot)
            await self._link.write_register(protocol.ACTION, Action.DELETE_PROFILE)
            raise Refused("the controller did not take the profile's name")
        return slot

    async def _fill(self, number: int, fields: Fields) -> None:
        """Writes only what differs, since an output that is not set up may refuse even to be off."""
        held = await self._window()
        for register, value in fields.items():
            if held[register] != value:
                try:
                    await self._link.write_register(register, value)
                except Refused as refusal:
                    if register not in _SECOND_CHANNEL:
                        raise Refused(f"step {number}: {refusal}") from None

    async def _difference(self, slot: int, steps: Sequence[Fields], ignoring: Sequence[int] = ()) -> str:
        for number, fields in enumerate(steps, 1):
            await self.select(slot, number)
            held = await self._window()
            for register, value in fields.items():
                if held[register] != value and register not in ignoring:
                    return f"step {number} has {held[register]} in register {register}, not {value}"
        return ""

    async def _window(self) -> Fields:
        held = await self._link.numbers(protocol.WINDOW[0], len(protocol.WINDOW))
        return dict(zip(protocol.WINDOW, held, strict=True))
