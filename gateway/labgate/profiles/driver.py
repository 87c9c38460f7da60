"""From a profile to the same Driver that Python code would make."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labgate.profiles.capabilities import CapabilityKeys, ControllerKeys, ScaleKeys, SensorKeys, SwitchKeys
from labgate.profiles.functions import AnyProfileLink, Presence, controller_of, sensor_of, switch_of
from labgate.profiles.lines import LineSettings, TextLink
from labgate.profiles.profile import Profile, read_profile
from labgate.profiles.scale import scale_of
from labgate.profiles.values import Value
from labgate.sdk import Driver, Line, Nameplate
from labgate.sdk.capability import Capability

if TYPE_CHECKING:
    from labgate.sdk.simulation import Simulator


def load_profile(path: Path | str) -> Driver:
    """Raises ConfigError."""
    profile = read_profile(Path(path))
    settings, polled = profile.link, profile.polled

    async def identify(link: AnyProfileLink) -> Nameplate:
        said: dict[str, Any] = {}
        for question in profile.identify:
            said |= await link.identify(question)
        return Nameplate(**said)

    presence: Presence = (lambda link: link.fetch(polled[:1])) if polled else identify
    driver: Callable[..., Driver] = partial(
        Driver,
        name=profile.name,
        summary=profile.summary,
        capabilities={name: _capability(keys, presence) for name, keys in profile.capabilities.items()},
        line=Line(**settings.model_dump(include={"baud", "framing", "flow"}, exclude_none=True)),
        identify=identify,
        period=profile.period,
        simulator=partial(_simulator, profile),
    )
    if isinstance(settings, LineSettings):
        return driver(link=TextLink.of(settings))
    # pymodbus is slow to import.
    from labgate.profiles.modbus import RegisterLink, options_of
    from labgate.sdk.modbus import ADDRESSES

    return driver(link=RegisterLink.of(settings, polled), addresses=ADDRESSES, options=options_of(settings))


def _capability(keys: CapabilityKeys[Value], presence: Presence) -> type[Capability[Any]]:
    if isinstance(keys, SensorKeys):
        return sensor_of(keys)
    if isinstance(keys, ControllerKeys):
        return controller_of(keys, presence)
    if isinstance(keys, SwitchKeys):
        return switch_of(keys, presence)
    assert isinstance(keys, ScaleKeys)
    return scale_of(keys)


def _simulator(profile: Profile[Any]) -> "Simulator":
    from labgate.profiles.simulators import RegisterSimulator, TextSimulator

    return TextSimulator(profile) if isinstance(profile.link, LineSettings) else RegisterSimulator(profile)
