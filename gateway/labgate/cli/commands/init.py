"""`labgate init`: a first mapping, with an entry to fill in for each serial port."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from labgate.cli.output import destination, say, tell
from labgate.cli.ports import SerialPort, serial_ports
from labgate.cli.text import columns, yaml_scalar
from labgate.config import schema
from labgate.errors import UserError

_MAPPING = """\
# yaml-language-server: $schema={schema}
# This site's instruments. `labgate check` shows the file as understood, or all that is wrong with it.

server:
  host: 0.0.0.0       # Other PCs may connect. 127.0.0.1 lets in this one only.
  port: 4840
  insecure: false     # Clients need `labgate trust add` and `labgate user add`. With true, anyone may operate.

# Results, users and the server's key are kept here, so back it up.
state_dir: {state_dir}

# To serve an instrument, remove the # from the three lines of its entry, and set its driver.
# `labgate drivers` lists the drivers, and `labgate probe LINK` finds out which one fits.
# Results are stored under an instrument's name, so choose one that can stay.
# If it is not at its factory settings, add a line such as `line: {{baud: 2400, framing: 7E1}}`.
instruments:
{entries}"""

_ENTRY = """
  ## {description}
  #instrument-{number}:
  #  driver: mt-sics
  #  link: {link}
"""


def init(path: Path, state_dir: Path | None) -> None:
    ports = serial_ports()
    _show(ports)
    text = first_mapping(ports, state_dir.absolute() if state_dir else Path("state"))
    if str(path) == "-":
        say(text.rstrip("\n"))
        return
    if os.path.lexists(path):
        raise UserError(f"{path} exists, and is left as it is. `labgate init -` prints a new mapping to copy from.")
    if path.name == schema.FILE_NAME:
        raise UserError(f"{path.name} is the name of the schema: give the mapping another, such as lab.yaml")
    with destination(path) as file:
        file.write(text.encode())
    with destination(path.with_name(schema.FILE_NAME)) as file:
        file.write(schema.schema_text().encode())
    tell(f"Wrote {path}, and {schema.FILE_NAME} beside it for your editor.")
    tell(f"Add your instruments to it, then: labgate check {shlex.quote(str(path))}")


def first_mapping(ports: Sequence[SerialPort], state_dir: Path) -> str:
    """Valid as it is, and it opens no port: a guessed driver would send its commands to an unknown instrument."""
    links = [(port.description, yaml_scalar(port.path)) for port in ports]
    links.append(("A serial device server in raw TCP mode", "tcp://192.0.2.40:4001"))
    entries = [
        _ENTRY.format(description=description, number=number, link=link)
        for number, (description, link) in enumerate(links, 1)
    ]
    return _MAPPING.format(schema=schema.FILE_NAME, state_dir=yaml_scalar(state_dir), entries="".join(entries))


def _show(ports: Sequence[SerialPort]) -> None:
    if not ports:
        tell("No serial port was found. If an adapter is plugged in, `sudo dmesg` shows what Linux made of it.")
        return
    tell(columns([["Serial port", "Is"], *([str(port.path), port.description] for port in ports)]))
    if not all(os.access(port.path, os.R_OK | os.W_OK) for port in ports):
        tell("Note: this user may not open all of them. Add it to their group, usually dialout.")
