"""When two instruments may have one port. A mapping is held to this rule, and so is each step of a reload."""

from typing import NamedTuple

from labgate.config.instrument import InstrumentConfig
from labgate.links import ListenLink


class Clash(NamedTuple):
    key: str
    """The one to change, in the newcomer's entry."""
    message: str


def clash(newcomer: InstrumentConfig, owner: InstrumentConfig, owner_name: str) -> Clash | None:
    """A port is shared only as a bus: one scheme, one protocol, one line setting, and different addresses."""
    link = newcomer.link
    if newcomer.port_identity != owner.port_identity:
        return None
    if isinstance(link, ListenLink) and link != owner.link:
        return Clash("link", f"port {link.port} already belongs to '{owner_name}'")
    if None in (newcomer.address, owner.address) or _protocol(newcomer) != _protocol(owner):
        return Clash("link", f"{link} already belongs to '{owner_name}'")
    if newcomer.address == owner.address:
        return Clash("address", f"'{owner_name}' already has address {owner.address} on {link}")
    if link.kind.sets_line and newcomer.line != owner.line:
        return Clash("line", f"'{owner_name}' uses {link} at {owner.serial_line}")
    return None


def _protocol(config: InstrumentConfig) -> object:
    return config.link.scheme, config.driver.link.bus or config.driver.name
