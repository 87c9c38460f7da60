"""File contents, stored once each under their SHA-256."""

import hashlib
from sqlite3 import Connection

from labgate.store.faults import corruption


def put(db: Connection, data: bytes) -> str:
    digest = hashlib.sha256(data).hexdigest()
    db.execute("INSERT OR IGNORE INTO blobs (digest, data) VALUES (?, ?)", (digest, data))
    return digest


def read(db: Connection, digest: str, offset: int = 0, length: int = -1) -> bytes:
    row = db.execute("SELECT id FROM blobs WHERE digest = ?", (digest,)).fetchone()
    if row is None:
        raise corruption(f"the file {digest} is missing")
    with db.blobopen("blobs", "data", row[0], readonly=True) as blob:
        blob.seek(offset)
        return blob.read(length)
