"""`make fixture`: keeps a store written by this release, and what was read from it, for later releases to open."""

import getpass
import gzip
import json
import logging
import re
import socket
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import anyio
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from labgate import __version__
from labgate.security.own import CERTIFICATE_FILE, KEY_FILE
from labgate.store.database import FILE_NAME
from tests.delivery.support import Receiver
from tests.harness import Lab
from tests.security import pki
from tests.store.populated import CurrentSite

RELEASES = Path(__file__).with_name("releases")
STORE, EXPECTED = f"{FILE_NAME}.gz", "expected.json"
AS_INSTALLED = """
from labgate.runtime import gateway
from labgate.service import chronicle
gateway.local_user = chronicle.local_user = lambda: "labgate"
begin = chronicle.Chronicle.__init__
chronicle.Chronicle.__init__ = lambda self, *rest: begin(self, *rest) or setattr(self, "_file", "/etc/labgate/lab.yaml")
"""
"""The audit trail would name this machine's user and folder."""


async def record(folder):
    """Returns the store's bytes, and what was read back."""
    lab = Lab(folder)
    lab.patch(AS_INSTALLED)
    # The certificate that labgate would make, and so its ApplicationUri, holds this machine's name.
    server = pki.application("gateway", pki.key("gateway"))
    lab.state.mkdir()
    pki.save(lab.state / CERTIFICATE_FILE, server)
    (lab.state / KEY_FILE).write_bytes(server.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    site = CurrentSite(lab, receiver := Receiver())
    try:
        with patch("labgate.cli.commands.audit.local_user", return_value="installer"):
            await site.populate()
        expected = await site.read_back()
        assert await lab.stop() == 0
    finally:
        await lab.close()
        receiver.close()
    assert not (lab.state / f"{FILE_NAME}-wal").exists()
    return (lab.state / FILE_NAME).read_bytes(), expected


def require_anonymous(store, folder):
    with closing(sqlite3.connect(folder / "state" / FILE_NAME)) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        cells = [cell for table in tables for row in db.execute(f"SELECT * FROM {table}") for cell in row]
    # Short names turn up by chance in hashes and other binary data, so only text is searched for them.
    text = "\n".join(filter(None, map(_text, cells)))
    for name in {socket.gethostname(), getpass.getuser()} - {"localhost"}:
        assert not re.search(rf"(?<![\w+/]){re.escape(name)}(?![\w+])", text), f"the store names {name}"
    for secret in (str(folder), str(RELEASES.parents[2]), "PRIVATE KEY"):
        assert secret.encode() not in store, f"the store holds {secret}"


def _text(cell):
    try:
        return cell.decode() if isinstance(cell, bytes) else str(cell)
    except UnicodeDecodeError:
        return None


def main():
    logging.getLogger("asyncua").setLevel(logging.ERROR)  # Its clients are still connected when the service stops.
    with TemporaryDirectory() as folder:
        store, expected = anyio.run(record, Path(folder))
        require_anonymous(store, Path(folder))
    release = RELEASES / __version__
    release.mkdir(parents=True, exist_ok=True)
    (release / STORE).write_bytes(gzip.compress(store, mtime=0))
    (release / EXPECTED).write_text(json.dumps(expected, indent=1) + "\n")
    print(f"Wrote {release}")


if __name__ == "__main__":
    main()
