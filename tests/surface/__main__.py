"""`make surface`: adds what this release offers to the names that every later one must keep."""

import re
import tempfile
from contextlib import closing
from pathlib import Path
from typing import get_args
from unittest.mock import MagicMock, patch

import anyio
import typer
from asyncua import ua
from pydantic import BaseModel

from labgate.cli.app import app
from labgate.config import MappingConfig, find_driver, load_mapping
from labgate.config.drivers import installed_drivers
from labgate.opcua.build import address_space
from labgate.opcua.model.instance import Instance
from labgate.opcua.model.table import NAMESPACES
from labgate.profiles.schema import profile_schema
from labgate.runtime.commands.audit import Audit
from labgate.runtime.context import nobody_to_review
from labgate.runtime.gateway import Gateway
from labgate.store import Database
from labgate.web.routes import application
from tests.surface import sdk

PINNED = Path(__file__).with_name("pinned.txt")
SITE = """
instruments:
  b: {driver: mt-sics, link: ./b, maintenance: {check: {every_days: 1}}}
  c: {driver: huber-pb, link: ./c}
  p: {driver: new-era-pump, link: ./p}
  m: {driver: haas-serial, link: ./m}
"""
PAGES_OWN = "/frame", "/commands", "/login", "/logout", "/static/{name}"
"""Only the page's own forms and scripts use these routes, so they may change."""


def keys(annotation, path, within=()):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in within:
        for name, field in annotation.model_fields.items():
            yield f"key {path}{name}"
            yield from keys(field.annotation, f"{path}{name}.", (*within, annotation))
    for each in get_args(annotation):
        yield from keys(each, path, within)


def profile_keys(schema):
    """Without their places, which the schema names after classes of the gateway's own."""
    if isinstance(schema, dict):
        yield from (f"profile key {name}" for name in schema.get("properties", ()))
    if isinstance(schema, dict | list):
        for each in schema.values() if isinstance(schema, dict) else schema:
            yield from profile_keys(each)


def commands(command, path):
    yield f"command {path}"
    yield from (f"command {path} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{path} {name}")


def routes():
    with patch("labgate.web.routes.Guard", lambda app, config: app), patch("labgate.web.routes.metrics"):
        served = application(MagicMock()).routes
    for each in served:
        if each.path not in PAGES_OWN:
            yield from (f"route {method} {re.sub('{.*?}', '*', each.path)}" for method in each.methods - {"HEAD"})


def leaves(node):
    """Their NodeIds hold those of all the nodes above them."""
    below = [each.target for each in node.references(True) if isinstance(each.target, Instance)]
    own = [each for each in below if each.parent is node and node.node_class is not ua.NodeClass.Method]
    if all(each.reference.is_a("HasHistoricalConfiguration") for each in own):  # It was a leaf when it was pinned.
        yield node.id.to_string()
    yield from (leaf for each in own for leaf in leaves(each))


async def node_ids(folder):
    (folder / "lab.yaml").write_text(SITE)
    mapping = load_mapping(folder / "lab.yaml", {})
    with closing(Database(mapping.state_dir)) as store:
        gateway = Gateway(mapping, store, Audit(store, folder), nobody_to_review, "urn:test")
        async with gateway.running():
            space = address_space(gateway.instruments)
            return [leaf for name in mapping.instruments for root in space.roots(name) for leaf in leaves(root)]


def surface():
    with tempfile.TemporaryDirectory() as folder:
        nodes = anyio.run(node_ids, Path(folder))
    return {
        *sdk.pins(),
        *keys(MappingConfig, ""),
        *profile_keys(profile_schema()),
        *routes(),
        *(f"driver {name}" for name in installed_drivers()),
        *(key for name in installed_drivers() for key in keys(find_driver(name).options, f"{name}:options.")),
        *commands(typer.main.get_command(app), "labgate"),
        *(f"namespace {index} {uri}" for index, uri in enumerate(NAMESPACES.values()) if index != 1),
        *nodes,
    }


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface() | set(PINNED.read_text().splitlines()))))
