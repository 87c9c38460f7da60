"""Uploaded templates."""

from collections.abc import Sequence
from sqlite3 import Connection

from labgate.store.codec import decode, encode
from labgate.store.records import KeyValue, Template


def put(db: Connection, instrument: str, template: Template, parameters: Sequence[KeyValue], blob: bytes) -> None:
    row = instrument, template.id, encode(template), encode(parameters), blob
    db.execute("INSERT OR REPLACE INTO templates VALUES (?, ?, ?, ?, ?)", row)


def remove(db: Connection, instrument: str, template_id: str) -> None:
    db.execute("DELETE FROM templates WHERE instrument = ? AND id = ?", (instrument, template_id))


def listed(db: Connection, instrument: str) -> list[Template]:
    rows = db.execute("SELECT body FROM templates WHERE instrument = ? ORDER BY id", (instrument,))
    return [decode(Template, body) for (body,) in rows]


def content(db: Connection, instrument: str, template_id: str) -> tuple[tuple[KeyValue, ...], bytes]:
    query = "SELECT parameters, data FROM templates WHERE instrument = ? AND id = ?"
    parameters, blob = db.execute(query, (instrument, template_id)).fetchone()
    return decode(tuple[KeyValue, ...], parameters), blob
