"""From a profile to the same Driver that Python code would make."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labgate.profiles.functions import controller_of, sensor_of, switch_of
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import LineValue
from labgate.profiles.link import ProfileLink
from labgate.profiles.movements import action_of, cover_of, selector_of
from labgate.profiles.options import options_model
from labgate.profiles.profile import Profile
from labgate.profiles.reading import ProfileFile
from labgate.profiles.records import RecordLink, records_of
from labgate.profiles.scale import scale_of
from labgate.profiles.templates import addressed
from labgate.profiles.text_link import TextLink, attributes_of, framed
from labgate.sdk import Acquire, Capabilities, Driver, Line, Nameplate, Options, Probe, Remote, Watchdog
from labgate.sdk.template import VALUE

if TYPE_CHECKING:
    from labgate.sdk.simulation import Simulator

_MAKERS: dict[str, Callable[[Any, Any], Any]] = {
    "controller": controller_of,
    "timer": controller_of,
    "switch": switch_of,
    "selector": selector_of,
    "cover": cover_of,
    "action": lambda keys, _: action_of(keys),
    "records": lambda keys, _: records_of(keys),
    "scale": lambda keys, _: scale_of(keys),
}


def load_profile(path: Path | str) -> Driver:
    """Raises ConfigError."""
    file = ProfileFile(Path(path))
    usual = file.usual
    settings, capabilities_of = usual.link, cache(_capabilities)
    driver: Callable[..., Driver] = partial(
        Driver,
        name=usual.name,
        summary=usual.summary,
        basis=usual.basis,
        capabilities=(lambda options: capabilities_of(file.profile_for(options)))
        if file.options
        else _capabilities(usual),
        line=Line(**settings.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)),
        identify=_identify,
        acquire=(Acquire.PRINT if usual.only_listens else Acquire.POLL,),
        period=usual.period,
        simulator=partial(_simulator, file),
        watchdog=Watchdog(usual.watchdog_seconds, _feed) if usual.watchdog else None,
        remote=Remote(_take_control, _release_control if usual.release_control else None)
        if usual.take_control
        else None,
        alarms=_alarms if usual.alarms or (file.options and file.mentions("alarms")) else None,
    )
    members = {"profile_for": staticmethod(file.profile_for)}
    if isinstance(settings, LineSettings):
        link: type[TextLink] = type("TextLink", (RecordLink,), members | attributes_of(settings))
        return driver(
            link=link,
            probe=_probe(usual) if isinstance(usual.probe, LineValue) else None,
            addresses=usual.addresses.all or None,
            options=options_model(file.options, Options, file.check),
        )
    # pymodbus is slow to import.
    from labgate.profiles.modbus import RegisterLink, options_of
    from labgate.sdk.modbus import ADDRESSES

    return driver(
        link=type("RegisterLink", (RegisterLink,), members),
        addresses=usual.addresses.all or ADDRESSES,
        options=options_model(file.options, options_of(settings), file.check),
    )


def _capabilities(profile: Profile) -> Capabilities:
    return {name: _MAKERS.get(keys.kind, sensor_of)(keys, _presence) for name, keys in profile.capabilities.items()}


def _probe(profile: Profile) -> Probe:
    """The reply may have a frame, an echo or further lines around it."""
    question, settings, address = profile.probe, profile.link, next(iter(profile.addresses.all), None)
    assert isinstance(question, LineValue) and question.ask and isinstance(settings, LineSettings)
    text = framed(addressed(question.ask, address).fill(), settings, profile.addresses.prefix, address)
    patterns = (re.sub(r"\?P<\w+>", "?:", addressed(way[0], address).pattern) for way in question.reply.ways)
    reply = f".{{0,200}}?(?:{'|'.join(patterns)}).*".encode(settings.encoding)
    return Probe((text + settings.command_end).encode("latin-1"), "its profile gives it as a question", reply)


async def _identify(link: ProfileLink) -> Nameplate:
    await link.set_up(link.profile.setup)
    return await _nameplate(link)


async def _nameplate(link: ProfileLink) -> Nameplate:
    said: dict[str, Any] = dict(link.profile.nameplate)
    for question in link.profile.identify:
        said |= await link.identify(question)
    return Nameplate(**said)


async def _presence(link: ProfileLink) -> object:
    polled = link.profile.polled
    return await (link.fetch(polled[:1], link) if polled else _nameplate(link))


async def _alarms(link: ProfileLink) -> str:
    return await link.troubles(link.profile.alarms, link.profile)


async def _feed(link: ProfileLink, seconds: int) -> None:
    watchdog = link.profile.watchdog
    await link.run(watchdog.commands, {VALUE: watchdog.unscaled(Decimal(seconds))})


async def _take_control(link: ProfileLink) -> None:
    await link.run(link.profile.take_control)


async def _release_control(link: ProfileLink) -> None:
    await link.run(link.profile.release_control, is_checked=False)


def _simulator(file: ProfileFile) -> "Simulator":
    if isinstance(file.usual.link, LineSettings):
        from labgate.profiles.simulation.lines import TextSimulator
        from labgate.profiles.simulation.records import RecordSimulator

        has_records = any(each.kind == "records" for each in file.usual.capabilities.values())
        return (RecordSimulator if has_records else TextSimulator)(file)
    from labgate.profiles.simulation.registers import RegisterSimulator

    return RegisterSimulator(file)
