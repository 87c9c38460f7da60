"""`labgate user`. A running service notices each change by itself."""

import getpass
import sys
from pathlib import Path

from labgate.cli.commands.audit import record_change
from labgate.cli.output import say
from labgate.cli.text import columns
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.commands.access import ANONYMOUS
from labgate.sdk import decode_text
from labgate.security import Denied, certificates, passwords
from labgate.security.certificates import common_name, fingerprint
from labgate.store import access
from labgate.store.access import User
from labgate.store.database import amendment, snapshot_if_any
from labgate.yamlfile.documents import suggest

MAX_NAME_CHARACTERS = 64


def add_user(
    mapping: MappingConfig, name: str, role: str, from_stdin: bool, certificate_file: Path | None, replace: bool
) -> None:
    if (
        not 0 < len(name) <= MAX_NAME_CHARACTERS
        or not name.isprintable()
        or name != name.strip()
        or name.lower() == ANONYMOUS
    ):
        raise UserError(f"a user's name has 1 to {MAX_NAME_CHARACTERS} printable characters, and is not '{ANONYMOUS}'")
    if certificate_file and from_stdin:
        raise UserError("give --password-stdin or --certificate, not both")
    if certificate_file:
        user = User(name, role, None, _user_certificate(name, certificate_file))
    else:
        user = User(name, role, passwords.hash_password(_password(from_stdin)), None)
    with amendment(mapping.state_dir) as db:
        if not replace and any(each.name == name for each in access.users(db)):
            raise UserError(f"the user {name!r} exists: add --replace to change the role or the password")
        access.put_user(db, user)
        record_change(db, "user add", name, f"{role}, {_credential(user)}")
    say(f"Added {name} as {role}.")


def list_users(mapping: MappingConfig) -> None:
    rows = [[user.name, user.role, _credential(user)] for user in _users(mapping)]
    say(columns([["User", "Role", "Logs in by"], *rows]) if rows else "There are no users: labgate user add")


def remove_user(mapping: MappingConfig, name: str) -> None:
    names = [user.name for user in _users(mapping)]
    if name not in names:
        advice = suggest(name, names) if names else f"there are none in {mapping.state_dir}"
        raise UserError(f"there is no user {name!r}; {advice}")
    with amendment(mapping.state_dir) as db:
        access.remove_user(db, name)
        record_change(db, "user remove", name)
    say(f"Removed {name}.")


def _users(mapping: MappingConfig) -> list[User]:
    with snapshot_if_any(mapping.state_dir) as db:
        return access.users(db) if db else []


def _password(from_stdin: bool) -> str:
    if sys.stdin is None:
        raise UserError("no password can be read: standard input is closed")
    if from_stdin:
        password = decode_text(sys.stdin.buffer.read(8 * passwords.MAX_PASSWORD_CHARACTERS)).rstrip("\n")
    elif sys.stdin.isatty():
        password = getpass.getpass("Password: ")
        if password != getpass.getpass("Again: "):
            raise UserError("the two passwords differ")
    else:
        raise UserError("give --password-stdin and send the password there, or give --certificate FILE")
    if not 0 < len(password) <= passwords.MAX_PASSWORD_CHARACTERS or "\n" in password:
        raise UserError(f"a password is one line of 1 to {passwords.MAX_PASSWORD_CHARACTERS} characters")
    return password


def _user_certificate(name: str, path: Path) -> bytes:
    certificate = certificates.read_certificates(path)[0]
    if common_name(certificate) != name:
        raise UserError(
            f"results name a user by the certificate's Common Name, so use that: {common_name(certificate)!r}"
        )
    try:
        certificates.require_fit_key(certificate)
        certificates.require_in_date(certificate)
    except Denied as denied:
        raise UserError(str(denied)) from None
    return certificates.der(certificate)


def _credential(user: User) -> str:
    return f"certificate {fingerprint(certificates.parse(user.certificate))}" if user.certificate else "password"
