"""The schema as an editor uses it: on YAML whose values are typed by their looks."""

import json
from collections.abc import Callable
from dataclasses import replace

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from labgate.config import ConfigError, find_driver, load_mapping
from labgate.config.schema import FILE_NAME, mapping_schema, schema_text
from labgate.sdk.link import Options
from tests.harness.shared import ROOT
from tests.test_docs import MAPPING_BLOCKS, MAPPINGS

COMMITTED = (ROOT / "mappings" / FILE_NAME).read_text()


def problems(text, schema=None):
    data = json.loads(json.dumps(YAML(typ="safe", pure=True).load(text), default=str))
    return [each.message for each in Draft202012Validator(schema or json.loads(COMMITTED)).iter_errors(data)]


def instrument(keys):
    return f"instruments: {{one: {{link: /dev/no-such-port, {keys}}}}}"


def test_the_committed_schema_is_current():
    assert schema_text("labgate") == COMMITTED, "run `make schema`"
    Draft202012Validator.check_schema(json.loads(COMMITTED))


@pytest.mark.parametrize("path", MAPPINGS, ids=lambda path: path.name)
def test_an_example_site_fits_as_written_and_as_understood(path):
    assert not problems(path.read_text())
    assert not problems(load_mapping(path, {}).model_dump_json())


def test_the_mappings_in_the_docs_fit():
    assert not {str(block): found for block in MAPPING_BLOCKS if (found := problems(block.text))}


@pytest.mark.parametrize(
    "text",
    [
        "server:\ninstruments:\nstate_dir:",
        "server: {hostnames: edge-1}",
        "server: {register: 'opc.tcp://lds'}",
        "server: {register: ['opc.tcp://[::1]:4850', 'opc.tcp://lds:4840/UADiscovery'], register_period: 600}",
        "server: {hostnames: [edge-1, 192.0.2.1]}",
        instrument("driver: mt-sics, serial_number: 0012, nameplate: {model: 204}, line: {framing: 7E1}"),
        instrument("driver: mt-sics, unit: null, acquire: null, options: null, products: {vial: null}"),
        instrument("driver: mt-sics, maintenance: {clean: {every_days: 7, last_done: 2026-03-01}}"),
        instrument("driver: new-era-pump, address: 99, options: {safe_mode: true}"),
        instrument("driver: ika-namur, watchdog: 20, limits: {Temperature: [5, 80.5]}"),
        instrument(f"driver: {ROOT}/tests/profiles/hotplate.yaml"),
    ],
)
def test_what_labgate_takes_fits(text, tmp_path):
    (tmp_path / "lab.yaml").write_text(text)
    load_mapping(tmp_path / "lab.yaml", {})
    assert not problems(text)


@pytest.mark.parametrize(
    "text",
    [
        "sever: {}",
        "server: {port: 70000}",
        "instruments: {one: {driver: mt-sics}}",
        "instruments: {one: null}",
        instrument("driver: mt-sicks"),
        instrument("driver: mt-sics, line: {bawd: 9600}"),
        instrument("driver: mt-sics, unit: stone"),
        instrument("driver: mt-sics, address: 1"),
        instrument("driver: mt-sics, options: {safe_mode: true}"),
        instrument("driver: new-era-pump, options: {link_timeout: 256}"),
        instrument("driver: new-era-pump, address: 100"),
        instrument("driver: new-era-pump, acquire: print"),
        instrument("driver: ika-namur, watchdog: 19"),
    ],
)
def test_what_labgate_refuses_does_not_fit(text, tmp_path):
    (tmp_path / "lab.yaml").write_text(text)
    with pytest.raises(ConfigError):
        load_mapping(tmp_path / "lab.yaml", {})
    assert problems(text)


def test_plugins_keep_their_own_options_under_one_class_name():
    def plugin(kind):
        class Settings(Options):
            level: kind = None

        return replace(find_driver("mt-sics"), options=Settings)

    schema = mapping_schema({"counts": plugin(int), "switches": plugin(bool), "odd": plugin(Callable)})
    assert not problems(instrument("driver: counts, options: {level: 3}"), schema)
    assert not problems(instrument("driver: odd, options: {level: 3}"), schema)
    assert problems(instrument("driver: switches, options: {level: 3}"), schema)
