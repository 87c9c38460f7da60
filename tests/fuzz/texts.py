"""The parsers that are given all their input at once."""

import re
from dataclasses import dataclass
from functools import partial

from asyncua import ua
from pydantic import ValidationError

from labgate.config import ConfigError, InstrumentConfig, find_driver, load_mapping
from labgate.config.profiles import load_profile
from labgate.opcua.server.operators import _is_like
from labgate.runtime.capabilities.actions.service import actions_of
from labgate.runtime.capabilities.control.steps import read_script, read_statements
from labgate.runtime.supervision.diagnosis import diagnose
from labgate.sdk import BadProgram, ProgramRunner
from labgate.sdk.testing import load_transcript
from labgate.security import SecurityError
from labgate.security.certificates import read_documents
from labgate.store.records import KeyValue
from labgate.web.records import plots, read_query
from tests.control.station import station
from tests.control.test_steps import SAMPLE, read
from tests.core.rig import on_fake_clock
from tests.fuzz.damage import damage
from tests.fuzz.samples import BLOBS, CERTIFICATE, FRAMES, PROFILES, PROPERTIES, SEQUENCES, examples
from tests.harness.shared import ROOT


@dataclass
class Text:
    parse: object
    own_errors: object
    good: list

    def run(self, judge, cases):
        for each in self.good:
            self.parse(each)
        while judge.cases < cases:
            with judge.allowing(self.own_errors):
                self.parse(judge.given(damage(judge.dice, judge.dice.choice(self.good), self.good)))


def targets(folder):
    def from_file(load):
        def parse(data):
            (folder / "input.yaml").write_bytes(data)
            load(folder / "input.yaml")

        return parse

    (folder / "profiles").symlink_to(ROOT / "mappings/profiles")
    mappings = [each.read_bytes() for each in sorted(ROOT.glob("mappings/*.yaml"))]
    mappings += examples("docs/drivers/*.md", "yaml", "instruments:") + examples("docs/m*.md", "yaml", "instruments:")
    links = [b"/dev/ttyUSB0 9600 8N1", b"tcp://10.0.0.7:4001 300 7E2", b"modbus://[::1]:502 9600 8N1", b"~/port"]
    trace = b"# 9600 8N1\n09:00:00.120 > SI\\r\\n\n09:00:00.160 < S S   \\x31.00 g\\r\\n\n"
    frames = [each for frames in FRAMES.values() for each in frames]
    return {
        "mapping": Text(from_file(load_mapping), ConfigError, mappings),
        "variables": Text(_variables, ConfigError, [b"LABGATE_SERVER__PORT=4841\nLABGATE_INSTRUMENTS__A__LINK=./a"]),
        "link address": Text(_link, ValidationError, links),
        "profile": Text(from_file(load_profile), ConfigError, PROFILES),
        "sequence": Text(read, BadProgram, [SAMPLE.encode()]),
        "sequence, new steps": Text(partial(_sequence, *_station()), BadProgram, SEQUENCES),
        **{f"{name} program": Text(_runner(name).check, BadProgram, good) for name, good in BLOBS.items()},
        **{
            f"{name} properties": Text(partial(_recipe, _runner(name)), BadProgram, good)
            for name, good in PROPERTIES.items()
        },
        "saved trace": Text(from_file(_saved_trace), _BadTrace, [trace]),
        "diagnosis": Text(lambda data: diagnose([b"SI\r\n"], data, find_driver("mt-sics")), (), frames),
        "certificate file": Text(from_file(read_documents), SecurityError, CERTIFICATE),
        "trace.csv": Text(plots, (), [b"time,elapsed_s,state,step,Infused_mL\n2026-01-01,0.5,Execute,1,0.25\n" * 2]),
        "event filter": Text(_pattern, re.error, [rb"%too [^a-z\]]_\%%hot%"]),
        "search": Text(lambda data: read_query(_pairs(data)), ValueError, [b"since=2026-03-31\nafter=17:4\njob=7"]),
    }


class _BadTrace(Exception):
    pass


def _saved_trace(path):
    try:
        load_transcript(path)
    except ValueError as error:
        raise _BadTrace if str(error).startswith(f"{path}:") else error from None


def _pairs(data):
    return dict(re.findall(r"^(.*?)=(.*)$", data.decode(errors="surrogateescape"), re.MULTILINE))


@on_fake_clock
async def _station():
    async with station() as it:
        functions, services = it.functions, it.functions._services
        return services.variables, functions.controls | functions.selectors | functions.covers | actions_of(services)


def _sequence(variables, parts, data):
    """As at the upload, and then at a start. Lines such as `#Volume=2` give its properties."""
    properties = [KeyValue(key[1:], value) for key, value in _pairs(data).items() if key.startswith("#")]
    for given in (None, properties):
        read_script(read_statements(data), variables, parts, given)


def _variables(data):
    variables = {"LABGATE_INSTRUMENTS__A__DRIVER": "mt-sics"} | _pairs(data)
    load_mapping(ROOT / "mappings/workshop.yaml", variables)


def _link(data):
    link, *line = data.decode(errors="surrogateescape").split(" ", 2)
    line = dict(zip(("baud", "framing"), line, strict=False))
    str(InstrumentConfig.model_validate({"driver": "eurotherm", "link": link, "line": line}).link)


def _pattern(data):
    _is_like(ua.Variant("the chamber is too hot" * 50), ua.Variant(data.decode(errors="replace")))


def _runner(name):
    driver = find_driver(name)
    return next(kind for kind in driver.capabilities_for(driver.options()).values() if issubclass(kind, ProgramRunner))


def _recipe(runner, data):
    for recipe in runner.recipes.values():
        runner.check(recipe.compose(_pairs(data)))
