"""The whole catalogue in one mapping, with `labgate simulate` in place of the instruments."""

from contextlib import asynccontextmanager

import pytest

from labgate.config import load_mapping
from labgate.sdk import Controller, Cover, Selector, Sensor
from tests.cli.support import running
from tests.harness import LABGATE
from tests.profiles.support import CATALOGUE, needed_options

NORMAL = 0
OPTIONS = {"harvard-elite": {}, "vici-actuator": {}} | {name: needed_options(path) for name, path in CATALOGUE.items()}
SHOWN_IN = {
    Sensor: "SensorValue",
    Controller: "TargetValue",
    Selector: "CurrentValue",
    Cover: "CoverState/CurrentState",
}


@asynccontextmanager
async def served_catalogue(lab):
    """Each instrument that can be asked has been read, and is healthy."""
    lab.mapping["instruments"] = {
        name: {"driver": name, "link": f"ports/{name}", "options": options} for name, options in OPTIONS.items()
    }
    with running(lab.folder / "simulator.log", LABGATE, "simulate", lab.write()) as site:
        await site.prints("Serve them with")
        assert "is not simulated" not in site.output
        await lab.start()
        browser = await lab.connect()
        for name, config in load_mapping(lab.path, {}).instruments.items():
            if not config.acquire.sends:  # It is not known to be there until it prints.
                continue
            await (device := browser.device(name)).online()
            for function, kind in config.capabilities.items():
                for node in (node for base, node in SHOWN_IN.items() if issubclass(kind, base)):
                    await device.functions.becomes(f"{function}/{node}")
            await device.lads.becomes("DeviceHealth", NORMAL)
        yield browser


@pytest.mark.slow
async def test_the_whole_catalogue_is_served_and_healthy(lab):
    async with served_catalogue(lab) as browser:
        assert len(CATALOGUE) >= 16 and len(OPTIONS) >= 20 and set(OPTIONS) <= set(await browser.members("DeviceSet"))
        assert "no communication" not in lab.log
