"""The Pump 11 Elite driver. It never writes the syringe's bore, on which every volume depends."""

from collections.abc import Awaitable, Mapping
from contextlib import suppress
from decimal import Context, Decimal
from typing import Any, ClassVar

from labgate.sdk import (
    Action,
    Argument,
    Busy,
    Controller,
    ControllerState,
    Driver,
    Fault,
    Line,
    Nameplate,
    NoReading,
    Probe,
    Refused,
    Remote,
    Sensor,
)
from labgate_drivers.harvard_elite.link import EliteLink

_RATE_DIGITS = Context(prec=4)
_NEARLY_ALL = Decimal("0.99")


async def identify(link: EliteLink) -> Nameplate:
    await link.ask_optional("poll on", bool)  # Whether its own reply ends in XON is not documented.
    said = await link.query("ver", r"(?i)(.*(?:elite|pico).*?) +v?([0-9]+\.[0-9.]+).*")
    return Nameplate(manufacturer="Harvard Apparatus", model=said[1], software=said[2])


async def spare_memory(link: EliteLink) -> None:
    with suppress(Refused):
        await link.command("nvram off")


async def diameter(link: EliteLink) -> Decimal | NoReading:
    return await _on_quick_start(link.diameter())


async def _on_quick_start(question: Awaitable[Decimal]) -> Decimal | NoReading:
    try:
        return await question
    except Refused:
        return NoReading(Fault.BUSY, "it tells this only on its Quick Start screen")


def _spelt(millilitres: Decimal) -> str:
    """The number and the largest prefix with which it is at least 1, such as `250 u`."""
    power, prefix = next(
        (each for each in ((0, "m"), (3, "u"), (6, "n")) if millilitres.scaleb(each[0]) >= 1), (9, "p")
    )
    return f"{millilitres.scaleb(power).normalize():f} {prefix}"


class Flow(Controller[EliteLink]):
    unit, total_unit, limits = "mL/min", "mL", (0, 100)

    async def read(self) -> ControllerState:
        rate, rate_at = await _on_quick_start(self.link.rate()), self.link.arrived
        total = await _on_quick_start(self.link.volume())
        status = await self.link.status()
        return ControllerState(
            status.flow,
            rate if isinstance(rate, Decimal) else None,
            status.is_running,
            alarm="the pump has stalled" if status.is_stalled else "",
            rounding=_RATE_DIGITS.plus,
            setpoint_at=rate_at,
            total=total,
        )

    async def write_setpoint(self, value: Decimal) -> None:
        await self.link.command(f"irate {_spelt(value)}/m")

    async def switch(self, on: bool) -> None:
        if not on:
            return await self.link.command("stop", is_urgent=True)
        status = await self.link.status()
        # A target from the panel may be what keeps the syringe from its end, so it stays until it is reached.
        if not status.is_running and (status.is_at_target or self.link.has_own_target):
            await self.link.command("ctvolume")
            self.link.has_own_target = False
        return await self.link.command("irun")

    async def reset_total(self) -> None:
        if self.link.has_own_target and (await self.link.status()).is_running:
            raise Busy("the pump counts a Dispense by this total, and would deliver too much")
        await self.link.command("cvolume")


class Dispense(Action[EliteLink]):
    description = "Infuses a volume at the setpoint of Flow. The total starts again from 0"
    arguments: ClassVar[Mapping[str, Argument]] = {"Volume": Argument(unit="mL", limits=(Decimal("1e-6"), 60))}
    timeout = 7 * 86_400.0
    _volume: Decimal

    async def start(self, arguments: Mapping[str, Any]) -> None:
        if (await self.link.status()).is_running:
            raise Busy("the pump is running")
        self._volume = arguments["Volume"]
        await self.link.command("cvolume")
        self.link.has_own_target = True
        await self.link.command(f"tvolume {_spelt(self._volume)}")
        await self.link.command("irun")

    async def is_done(self) -> bool:
        status = await self.link.status()
        if status.is_running:
            return False
        # A target time from the panel sets the same flag as the volume does.
        if status.is_at_target and not status.is_stalled and status.volume >= self._volume * _NEARLY_ALL:
            return True
        ending = "stalled" if status.is_stalled else "stopped"
        raise Refused(f"the pump {ending} after {status.volume.normalize():f} of {self._volume:f} ml")

    async def stop(self) -> None:
        await self.link.command("stop", is_urgent=True)


DRIVER = Driver(
    name="harvard-elite",
    summary="Harvard Apparatus Pump 11 Elite and Pico Plus Elite syringe pumps",
    capabilities={"Flow": Flow, "SyringeBore": Sensor.of("mm", diameter), "Dispense": Dispense},
    line=Line(115200),
    link=EliteLink,
    identify=identify,
    probe=Probe(b"VER\r", "reads the firmware version", rb"(?i).{0,20}\n[ -~]*(?:elite|pico)[ -~]*\r.*"),
    addresses=range(100),
    remote=Remote(spare_memory),
    simulator="labgate_drivers.harvard_elite.simulator:EliteSimulator",
    basis="a manual, another driver",
)
