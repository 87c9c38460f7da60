"""Users, and trusted and rejected certificates. Commands change them while the service runs."""

from dataclasses import astuple, dataclass
from enum import StrEnum
from sqlite3 import Connection

MAX_REJECTED = 100


class Kind(StrEnum):
    APPLICATION = "application"
    AUTHORITY = "authority"
    REVOCATIONS = "revocations"
    REJECTED = "rejected"


@dataclass(frozen=True, repr=False)
class User:
    name: str
    role: str
    password_hash: str | None
    certificate: bytes | None


@dataclass(frozen=True)
class Trusted:
    fingerprint: str
    kind: str
    der: bytes


def revision(db: Connection) -> int:
    """Grows with each change to who may connect."""
    return int(db.execute("SELECT number FROM access_revision").fetchone()[0])


def users(db: Connection) -> list[User]:
    return [User(*row) for row in db.execute("SELECT * FROM users ORDER BY name")]


def put_user(db: Connection, user: User) -> None:
    _change(db, "INSERT OR REPLACE INTO users VALUES (?, ?, ?, ?)", *astuple(user))


def remove_user(db: Connection, name: str) -> None:
    _change(db, "DELETE FROM users WHERE name = ?", name)


def certificates(db: Connection) -> list[Trusted]:
    return [Trusted(*row) for row in db.execute("SELECT * FROM certificates ORDER BY rowid")]


def put_certificate(db: Connection, certificate: Trusted) -> None:
    _change(db, "INSERT OR REPLACE INTO certificates VALUES (?, ?, ?)", *astuple(certificate))


def remove_certificate(db: Connection, fingerprint: str) -> None:
    _change(db, "DELETE FROM certificates WHERE fingerprint = ?", fingerprint)


def keep_rejected(db: Connection, fingerprint: str, der: bytes) -> None:
    """The newest few, for someone to approve."""
    db.execute("INSERT OR IGNORE INTO certificates VALUES (?, ?, ?)", (fingerprint, Kind.REJECTED, der))
    oldest = "SELECT rowid FROM certificates WHERE kind = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
    db.execute(f"DELETE FROM certificates WHERE rowid IN ({oldest})", (Kind.REJECTED, MAX_REJECTED))


def _change(db: Connection, statement: str, *arguments: object) -> None:
    db.execute(statement, arguments)
    db.execute("UPDATE access_revision SET number = number + 1")
