"""Record layouts: their keys, the files and printouts that they read, and the drivers that listen."""

import re
from dataclasses import dataclass
from decimal import Decimal

import anyio
from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from labgate.runtime.runs.reports import as_variables
from labgate.sdk import Record, Records
from labgate.sdk.layouts import Layout
from labgate.sdk.layouts.cutting import Cutter
from labgate.sdk.layouts.reading import Reader
from tests.fuzz.damage import damage, damage_profile
from tests.measuring.printouts import SAMPLES


def check(records, data):
    for each in records:
        assert each.data == data and not (each.problem and each.values)
        numbers = re.findall(r"Decimal\('(.*?)'\)", repr(as_variables(each.values)))
        assert all(abs(Decimal(number).adjusted()) < 300 for number in numbers), "a number does not fit a Double"


def read_both_ways(layout, data, dice):
    reader = Reader(layout)
    check(reader.file(data), data)
    cutter, pieces, rest, at = Cutter(layout, reader.decode, 2), [], b"", 0
    while at < len(data):
        step = dice.choice([1, 7, 4096]) + len(data) // 50
        ended, rest = cutter.split(rest + data[at : at + step], at / 100)
        pieces, at = pieces + ended, at + step
    assert b"".join(pieces) + rest == data, "bytes were lost"
    for piece in (*pieces, rest):
        check(reader.printout(piece), piece)


@dataclass
class Inputs:
    def run(self, judge, cases):
        layouts, good = [each.layout for each in SAMPLES.values()], [each.data for each in SAMPLES.values()]
        while judge.cases < cases:
            at = judge.dice.randrange(len(good))
            with judge.allowing(()):
                read_both_ways(layouts[at], judge.given(damage(judge.dice, good[at], good)), judge.dice)


@dataclass
class Keys:
    def run(self, judge, cases):
        samples = list(SAMPLES.values())
        good = [each.keys.encode() for each in samples]
        while judge.cases < cases:
            sample = judge.dice.choice(samples)
            text = judge.given(damage_profile(judge.dice, sample.keys.encode(), good))
            try:
                keys = YAML(typ="base", pure=True).load(text.decode(errors="replace"))
            except (YAMLError, ValueError, TypeError, RecursionError, AssertionError):  # Another target has the YAML.
                continue
            with judge.allowing(ValidationError):
                read_both_ways(Layout.model_validate(keys), sample.data, judge.dice)


async def exercise(line, capability):
    """For `replies`: a capability that listens, and perhaps asks."""

    async def listen():
        with anyio.move_on_after(15):
            async for each in capability.listen():
                as_variables(each.values if isinstance(each, Record) else {})

    async def keep_sending():
        for _ in range(3):
            with line.judge.allowing(ValueError):
                line.simulator.controls().get("press_print", line.simulator.perform)()
            await anyio.sleep(1)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(keep_sending)
        await line.attempt(listen)
    if isinstance(capability, Records) and capability.offers("fetch"):
        await line.attempt(capability.fetch)


def targets(folder):
    return {"layout's keys": Keys(), "printouts and files": Inputs()}
