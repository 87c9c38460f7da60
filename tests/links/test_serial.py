"""The gateway never finds a port locked by itself."""

import asyncio
import os
import threading
import time

import pytest
import serial

from labgate.links import SerialTransport
from labgate.sdk import Line
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import PtyCable
from tests.harness import eventually


@pytest.fixture
def path(tmp_path):
    with PtyCable(tmp_path / "port", Simulator()):
        yield tmp_path / "port"


def slowed(function):
    """As on a slow adapter or a loaded machine."""

    def slow(*arguments):
        time.sleep(0.2)
        return function(*arguments)

    return slow


async def opens(path):
    os.close(await SerialTransport(path, Line()).open())


async def test_an_open_waits_for_the_close_by_the_ports_former_owner(path, monkeypatch):
    former = SerialTransport(path, Line())
    descriptor = await former.open()
    with monkeypatch.context() as patch:
        patch.setattr(os, "close", slowed(os.close))
        former.close(descriptor)
    await opens(path)


async def test_an_open_waits_for_one_that_was_given_up(path, monkeypatch):
    locked, close = threading.Event(), slowed(serial.Serial.close)
    monkeypatch.setattr(serial.Serial, "close", lambda port: locked.set() or close(port))
    opening = asyncio.create_task(SerialTransport(path, Line()).open())
    await eventually(locked.is_set)
    opening.cancel()
    if isinstance(descriptor := (await asyncio.gather(opening, return_exceptions=True))[0], int):
        os.close(descriptor)
    await opens(path)


async def test_an_open_that_is_given_up_just_as_it_succeeds_lets_go_of_the_port(path):
    before = set(threading.enumerate())
    opening = asyncio.create_task(SerialTransport(path, Line()).open())
    await asyncio.sleep(0)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    opening.cancel()
    await asyncio.wait([opening])
    await opens(path)
