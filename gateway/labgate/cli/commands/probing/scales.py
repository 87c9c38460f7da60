"""Lets each installed balance driver, a plugin's too, say whether it can read what comes unasked."""

from contextlib import suppress
from functools import partial

from labgate.config import find_driver, installed_drivers
from labgate.runtime.supervision.diagnosis import Decoder
from labgate.sdk import Driver, Scale, Weight
from labgate.sdk.link import Setup
from labgate.trial.no_wire import NoWire


def installed_decoders() -> dict[str, Decoder]:
    return {name: partial(_count_weights, find_driver(name)) for name in installed_drivers()}


def _count_weights(driver: Driver, data: bytes) -> int:
    readings: list[object] = []
    with suppress(Exception):  # It may need options, or choke on another dialect.
        setup = Setup(driver.addresses[0] if driver.addresses else None, options=driver.options(), line=driver.line)
        link = driver.link(NoWire(), setup)
        scales = [kind(link) for kind in driver.capabilities_for(setup.options).values() if issubclass(kind, Scale)]
        link.listener = lambda frame: readings.extend(scale.decode(frame) for scale in scales[:1])
        link.feed(data)
    return sum(isinstance(each, Weight) for each in readings)
