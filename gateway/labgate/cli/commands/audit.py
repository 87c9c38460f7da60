"""`labgate audit`, and the entries that other commands leave."""

import json
from collections.abc import Iterator
from pathlib import Path
from sqlite3 import Connection

from labgate.accounts import local_user
from labgate.cli.exports import write_json_array
from labgate.cli.output import destination, say, tell, with_progress
from labgate.cli.text import counted
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.core.csv import csv_file
from labgate.store import audit, chain
from labgate.store.codec import headings, plain
from labgate.store.database import snapshot


def export_audit(mapping: MappingConfig, kind: str, output: Path | None) -> None:
    with snapshot(mapping.state_dir) as db:
        with destination(output) as file:
            rows = with_progress(_rows(db), "Exporting", chain.length(db, "audit"))
            if kind == "json":
                write_json_array((json.dumps(row, default=plain).encode() for row in rows), file)
            else:
                file.write(csv_file([["seq", *headings(audit.Entry)]]))
                file.writelines(csv_file([row.values()]) for row in rows)
        tell(_verdict_on_audit(db))


def verify_audit(mapping: MappingConfig) -> None:
    with snapshot(mapping.state_dir) as db:
        say(_verdict_on_audit(db))


def record_change(db: Connection, action: str, target: str, arguments: str = "") -> None:
    audit.record_command(db, local_user(), action, target, arguments)


def _rows(db: Connection) -> Iterator[dict[str, object]]:
    try:
        for seq, entry in audit.entries(db):
            yield {"seq": seq, **vars(entry), "time": entry.time.isoformat()}
    except Exception:
        _verdict_on_audit(db)  # If the entry was changed past reading, this names it.
        raise


def _verdict_on_audit(db: Connection) -> str:
    try:
        count = sum(1 for _ in with_progress(chain.walk(db, "audit"), "Verifying", chain.length(db, "audit")))
    except chain.Broken as broken:
        raise UserError(f"the audit trail is not intact: {broken}") from None
    end = chain.head(db, "audit").hex() or "nothing"
    return f"The audit trail's {counted(count, 'entry is', 'entries are')} intact. The chain ends in {end}"
