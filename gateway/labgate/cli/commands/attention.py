"""`labgate ack`, and the export of the alarms."""

import json
from dataclasses import fields
from datetime import datetime
from pathlib import Path

from labgate.cli.exports import write_json_array
from labgate.cli.output import destination, say, tell
from labgate.cli.text import columns, counted
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.core.csv import csv_file
from labgate.service.console import ask
from labgate.service.logs import printable
from labgate.store import excursions
from labgate.store.codec import plain
from labgate.store.database import snapshot
from labgate.yamlfile.documents import suggest


def acknowledge(mapping: MappingConfig, names: list[str], everything: bool, comment: str) -> None:
    """A name is an entry's id, or the start of some, such as an instrument's name."""
    entries = ask(mapping.state_dir, "attention")
    if not (names or everything):
        rows = [[each["id"], "yes" if each["can_acknowledge"] else "no", each["text"]] for each in entries]
        table = columns([["Entry", "To acknowledge", "What"], *([*map(printable, row)] for row in rows)])
        say(f"{table}\n\nName an entry or an instrument, or give --all." if rows else "Nothing needs attention.")
        return
    chosen = [each["id"] for each in entries if everything and each["can_acknowledge"]]
    for name in names:
        named = [each for each in entries if each["id"] == name] or [
            each for each in entries if f"{each['id']}/".lower().startswith(f"{name.rstrip('/').lower()}/")
        ]
        if not named:
            raise UserError(
                f"the attention list has no entry {name!r}; {suggest(name, (each['id'] for each in entries))}"
            )
        chosen += [each["id"] for each in named if each["can_acknowledge"]] or [named[0]["id"]]
    for entry in dict.fromkeys(chosen):
        ask(mapping.state_dir, "acknowledge", entry=entry, comment=comment)
        say(f"Acknowledged {printable(entry)}.")
    if not chosen:
        say("Nothing waits to be acknowledged.")


def export_alarms(
    mapping: MappingConfig,
    kind: str,
    output: Path | None,
    instrument: str | None,
    since: datetime | None,
    until: datetime | None,
) -> None:
    if since and until and since > until:
        raise UserError("--since is later than --until, so no alarm could be found")
    with snapshot(mapping.state_dir) as db:
        found = list(excursions.scan(db, instrument, since, until))
        if instrument is not None and instrument not in mapping.instruments and not found:
            known = {*mapping.instruments, *(each.instrument for each in excursions.scan(db, None, None, None))}
            if instrument not in known:
                raise UserError(f"there is no instrument {instrument!r}; {suggest(instrument, known)}")
    with destination(output) as file:
        if kind == "json":
            write_json_array((json.dumps(each, default=plain).encode() for each in found), file)
        else:
            rows = (
                [each.isoformat() if isinstance(each, datetime) else each for each in vars(row).values()]
                for row in found
            )
            file.write(csv_file([[each.name for each in fields(excursions.Excursion)], *rows]))
    tell(f"{counted(len(found), 'alarm', 'alarms')} exported")
