"""`labgate demo`: the real service, on simulated instruments and a state folder that is thrown away."""

import itertools
import json
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import anyio

from labgate.cli.commands.simulation import simulator_for
from labgate.config import load_mapping
from labgate.runtime.core.reading import Quality
from labgate.runtime.core.variable import Usage
from labgate.runtime.instrument import Instrument
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import PtyCable
from labgate.service import running

INSTRUMENTS = {
    "bench-balance": "mt-sics",
    "lab-balance": "sartorius-sbi",
    "circulator": "julabo",
    "modbus-oven": "eurotherm",
    "syringe-pump": "new-era-pump",
    "ph-meter": "orion-star",
    "ph-printer": "mettler-sevencompact",
}
CHECK_WEIGHT = 100
THINGS_TO_TRY: dict[str, dict[str, object]] = {
    "bench-balance": {
        "products": {"vial": {"name": "Vial", "nominal_weight": 10, "minus_tolerance": 0.1, "plus_tolerance": 0.1}}
    },
    "lab-balance": {"maintenance": {"daily-check": {"every_days": 1, "check_weight": CHECK_WEIGHT, "tolerance": 0.01}}},
    "circulator": {"alarms": {"Temperature": {"low": -15, "high": 65}}},  # Its own tour stays inside these.
}
LOADS = {
    "bench-balance": ("10.0213", "9.9648", "10.0571", "10.1402", "9.9935", "9.8766"),
    "lab-balance": (f"{CHECK_WEIGHT}.0002", f"{CHECK_WEIGHT}.0001"),
}
"""In grams: vials in and out of their tolerance, and the check weight."""
SECONDS_PER_ACT = 6
CELL_WIDTH = 40


def run(port: int | None) -> None:
    with tempfile.TemporaryDirectory(prefix="labgate-demo-") as scratch, ExitStack() as cables:
        folder = Path(scratch)
        simulators = {name: simulator_for(driver) for name, driver in INSTRUMENTS.items()}
        instruments = {
            name: {
                "driver": INSTRUMENTS[name],
                "link": cables.enter_context(PtyCable(folder / name, simulator)).link,
                "allow_unattended": True,
                **THINGS_TO_TRY.get(name, {}),
            }
            for name, simulator in simulators.items()
        }
        server = {"host": "127.0.0.1", "port": _usual_or_any_port(4840) if port is None else port, "insecure": True}
        web = {"port": 0 if port == 0 else _usual_or_any_port(8480), "operate": True}
        path = folder / "demo.yaml"
        path.write_text(json.dumps({"server": server, "web": web, "instruments": instruments}, indent=2))
        # The environment is left out: it may point at a real site's address or records.
        running.run(load_mapping(path, environment={}), partial(_show, [_act(*each) for each in simulators.items()]))


def _act(name: str, simulator: Simulator) -> Callable[[], None]:
    if name not in LOADS:
        return simulator.perform
    load, grams = simulator.controls()["load"], itertools.cycle(LOADS[name])
    return lambda: load(next(grams))


def _usual_or_any_port(usual: int) -> int:
    try:
        socket.create_server(("127.0.0.1", usual)).close()
    except OSError:
        return 0
    return usual


async def _show(acts: Sequence[Callable[[], None]], instruments: Sequence[Instrument]) -> None:
    _say("Connect any OPC UA client to that address. Ctrl-C ends the demo.")
    for second in itertools.count():
        for index, act in enumerate(acts):
            if second == 0 or second % SECONDS_PER_ACT == (3 + index) % SECONDS_PER_ACT:
                act()
        await anyio.sleep(1)
        _say(_two_columns([f"{each.name:<13} {_value(each)}" for each in instruments]))


def _two_columns(cells: list[str]) -> str:
    pairs = itertools.zip_longest(cells[::2], cells[1::2], fillvalue="")
    return "".join(f"\n{left:<{CELL_WIDTH}} {right}".rstrip() for left, right in pairs)


def _say(line: str) -> None:
    try:
        os.write(sys.stdout.fileno(), f"{line}\n".encode())
    except OSError:  # Whoever was watching has gone, as after `| head`.
        signal.raise_signal(signal.SIGTERM)


def _value(instrument: Instrument) -> str:
    """Its first variable, with the setpoint or else with what the unit is doing."""
    if not instrument.variables:
        return f"results stored: {len(instrument.runs.results.listed.value)}"
    first, *others = instrument.variables.values()
    quality, _, number = first.reading
    if number is None:
        return instrument.health.status.value.reason or "no reading"
    shown = f"{number:f} {first.unit}"
    if target := next((each for each in others if each.usage is Usage.SETPOINT), None):
        return f"{shown}, target {target.reading.value}"
    if instrument.templates.takes_uploads:
        return f"{instrument.runs.unit.name}, {first.name.lower()} {shown}"
    return f"{shown} {'stable' if quality is Quality.GOOD else quality.value}"
