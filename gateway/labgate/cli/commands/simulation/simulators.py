"""A driver's simulator, set up as an entry describes it."""

from contextlib import suppress

from labgate.config import ConfigError, find_driver
from labgate.config.drivers import BrokenDriver
from labgate.config.loading import load_entry
from labgate.errors import UserError
from labgate.sdk import Driver, Setup
from labgate.sdk.simulation import Simulator


def simulator_for(driver_name: str) -> Simulator:
    """It matches an entry that leaves all to the defaults."""
    try:
        driver = find_driver(driver_name)
    except ValueError as error:
        raise UserError(str(error)) from None
    setup = None
    with suppress(ConfigError):  # An option may have no default.
        setup = load_entry(driver, {"link": "/dev/null"}).setup
    return matching_simulator(driver, setup)


def matching_simulator(driver: Driver, setup: Setup | None) -> Simulator:
    if isinstance(driver, BrokenDriver):
        raise UserError(driver.cause)
    try:
        simulator = driver.make_simulator()
    except (ImportError, AttributeError) as error:
        raise UserError(f"the simulator of {driver.name} cannot be loaded: {error}") from None
    if simulator is None:
        raise UserError(f"the driver {driver.name} has no simulator")
    if setup is None:
        return simulator
    if driver.addresses and setup.address != driver.addresses[0] and type(simulator).match is Simulator.match:
        raise UserError(f"the simulator of {driver.name} has no `match`, so it cannot take address {setup.address}")
    try:
        simulator.match(setup)
    except ValueError as error:
        raise UserError(f"the simulator of {driver.name} cannot match the entry: {error}") from None
    return simulator
