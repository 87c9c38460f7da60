"""`labgate audit`, and the entries that other commands leave."""

import json
import sys
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from sqlite3 import Connection

import typer

from labgate.cli.errors import UserError
from labgate.cli.output import destination, with_progress
from labgate.config import Mapping
from labgate.runtime.gateway import local_user
from labgate.runtime.tables import csv_file
from labgate.store import audit, chain
from labgate.store.codec import plain
from labgate.store.database import snapshot


def export_audit(mapping: Mapping, kind: str, output: Path | None) -> None:
    with snapshot(mapping.state_dir) as db:
        with destination(output) as file:
            file.write(b"[" if kind == "json" else csv_file([["seq", *(each.name for each in fields(audit.Entry))]]))
            for index, (seq, entry) in enumerate(with_progress(_entries(db), "Exporting", chain.length(db, "audit"))):
                row = {"seq": seq, **vars(entry), "time": entry.time.isoformat()}
                line = (",\n" if index else "\n") + json.dumps(row, default=plain)
                file.write(line.encode() if kind == "json" else csv_file([row.values()]))
            file.write(b"\n]\n" * (kind == "json"))
        print(_verdict_on_audit(db), file=sys.stderr)


def verify_audit(mapping: Mapping) -> None:
    with snapshot(mapping.state_dir) as db:
        typer.echo(_verdict_on_audit(db))


def record_change(db: Connection, action: str, target: str, arguments: str = "") -> None:
    entry = audit.Entry(
        user=local_user(), application="command line", action=action, target=target, arguments=arguments, outcome="Good"
    )
    audit.append(db, [entry])


def _entries(db: Connection) -> Iterator[tuple[int, audit.Entry]]:
    try:
        yield from audit.entries(db)
    except Exception:
        _verdict_on_audit(db)  # If the entry was changed past reading, this names it.
        raise


def _verdict_on_audit(db: Connection) -> str:
    try:
        count = sum(1 for _ in with_progress(chain.walk(db, "audit"), "Verifying", chain.length(db, "audit")))
    except chain.Broken as broken:
        raise UserError(f"the audit trail is not intact: {broken}") from None
    return (
        f"The audit trail's {count} entries are intact. The chain ends in {chain.head(db, 'audit').hex() or 'nothing'}"
    )
