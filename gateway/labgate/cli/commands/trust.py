"""`labgate trust`. A running service notices each change by itself."""

import re
from pathlib import Path
from sqlite3 import Connection

from labgate.cli.commands.audit import record_change
from labgate.cli.output import say, tell
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.commands.access import trust_list
from labgate.security import Denied, certificates
from labgate.security.certificates import Certificate, RevocationList, common_name, fingerprint, thumbprint
from labgate.store import access
from labgate.store.access import Kind, Trusted
from labgate.store.database import amendment, snapshot_if_any

MIN_FINGERPRINT_DIGITS = 8


def add_trust(mapping: MappingConfig, what: str) -> None:
    with amendment(mapping.state_dir) as db:
        if _is_file(what) or not _as_digits(what):
            documents = certificates.read_documents(Path(what))
            # A file with an application's certificate holds its issuers only to prove it, not to have them trusted.
            if _kind(documents[0]) is Kind.APPLICATION:
                documents = [each for each in documents if _kind(each) is not Kind.AUTHORITY]
            found = sorted(((each, _kind(each)) for each in documents), key=lambda pair: pair[1] is Kind.REVOCATIONS)
        else:
            entry = _find(db, what)
            found = [
                (certificates.parse(entry.der), Kind.APPLICATION if entry.kind == Kind.REJECTED else Kind(entry.kind))
            ]
        for document, kind in found:
            if isinstance(document, RevocationList):
                _replace_revocations(db, document)
            access.put_certificate(db, Trusted(fingerprint(document), kind, certificates.der(document)))
            record_change(db, "trust add", common_name(document), f"{kind}, sha256 {fingerprint(document)}")
    for document, kind in found:
        say(f"Added the {kind} {_quoted_name(document)}, {fingerprint(document)}")
        if isinstance(document, Certificate):
            try:
                certificates.require_in_date(document)
            except Denied as denied:
                tell(f"It will still be refused: {denied}")


def list_trust(mapping: MappingConfig) -> None:
    with snapshot_if_any(mapping.state_dir) as db:
        entries = sorted(access.certificates(db) if db else [], key=lambda entry: entry.kind == Kind.REJECTED)
    for entry in entries:
        document = certificates.parse(entry.der)
        if isinstance(document, Certificate):
            details = [*map(ascii, certificates.uris(document)), f"valid until {document.not_valid_after_utc:%Y-%m-%d}"]
        else:
            details = [f"{len(document)} revoked", f"issued {document.last_update_utc:%Y-%m-%d}"]
        status = "rejected" if entry.kind == Kind.REJECTED else f"trusted {entry.kind}"
        say(f"{status}  {_quoted_name(document)}  {entry.fingerprint}")
        say(f"    {', '.join(details)}, SHA-1 thumbprint {thumbprint(document)}")
    if not entries:
        say("No certificate is trusted, and none has been rejected.")
    elif entries[-1].kind == Kind.REJECTED:
        say("To approve one, compare its fingerprint with the client's, then: labgate trust add FINGERPRINT")


def remove_trust(mapping: MappingConfig, what: str) -> None:
    with amendment(mapping.state_dir) as db:
        entry = _find(db, fingerprint(certificates.read_documents(Path(what))[0]) if _is_file(what) else what)
        document = certificates.parse(entry.der)
        access.remove_certificate(db, entry.fingerprint)
        record_change(db, "trust remove", common_name(document), f"{entry.kind}, sha256 {entry.fingerprint}")
        issuers = trust_list(db).issuers_of(document) if isinstance(document, Certificate) else []
    say(f"Removed {_quoted_name(document)}, {entry.fingerprint}")
    for issuer in issuers:
        tell(f"It is still trusted through the authority {_quoted_name(issuer)}: revoke it there.")


def _quoted_name(document: Certificate | RevocationList) -> str:
    """Quoted and escaped, since a stranger chose it."""
    return repr(common_name(document))


def _kind(document: Certificate | RevocationList) -> Kind:
    if isinstance(document, RevocationList):
        return Kind.REVOCATIONS
    return Kind.AUTHORITY if certificates.may_issue(document) else Kind.APPLICATION


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # Too long for a name, or in a folder that is closed to us.
        return False


def _as_digits(text: str) -> str:
    digits = re.sub(r"[: ]", "", text).lower()
    return digits if re.fullmatch(rf"[0-9a-f]{{{MIN_FINGERPRINT_DIGITS},}}", digits) else ""


def _find(db: Connection, what: str) -> Trusted:
    """By the start of a fingerprint or thumbprint, or by name."""
    digits = _as_digits(what)

    def is_meant(document: Certificate | RevocationList) -> bool:
        if digits:  # A stranger could name a certificate after another's fingerprint.
            return fingerprint(document).startswith(digits) or thumbprint(document).startswith(digits)
        return common_name(document) == what

    found = [entry for entry in access.certificates(db) if is_meant(certificates.parse(entry.der))]
    if len(found) != 1:
        problem = "matches several certificates" if found else "is no file, and matches no certificate"
        raise UserError(f"{what!r} {problem}: `labgate trust list` shows the fingerprints")
    return found[0]


def _replace_revocations(db: Connection, new: RevocationList) -> None:
    trust = trust_list(db)
    signer = trust.signer_of(new)
    if signer is None:
        raise UserError(
            f"no trusted authority signed this revocation list: first add the certificate of {_quoted_name(new)}"
        )
    for old in trust.revocations:
        if trust.signer_of(old) == signer:
            if old.last_update_utc > new.last_update_utc:
                raise UserError(f"a newer revocation list of {_quoted_name(new)} is in use: remove that one first")
            access.remove_certificate(db, fingerprint(old))
