"""The server's own key and certificate."""

import errno
import ipaddress
import os
import shlex
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from labgate.security import certificates
from labgate.security.errors import Denied, SecurityError

CERTIFICATE_FILE, KEY_FILE = "server-certificate.pem", "server-key.pem"
LIFETIME = timedelta(days=3650)
VALID_FROM = datetime(2025, 1, 1, tzinfo=UTC)
"""A day that has surely passed, so that a certificate made while the clock is ahead is valid once it is right."""
WARN_BEFORE_EXPIRY = timedelta(days=30)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class OwnCertificate:
    path: Path
    certificate: x509.Certificate
    issuers: list[x509.Certificate]
    key: rsa.RSAPrivateKey
    unsaved: set[str] = field(default_factory=set)
    """The names of the files that are still to be written."""

    def save(self) -> None:
        """Writes those, unless someone has put one there. Raises OSError."""
        pem = serialization.Encoding.PEM
        key = self.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        chain = b"".join(each.public_bytes(pem) for each in (self.certificate, *self.issuers))
        for name, data, mode in ((KEY_FILE, key, 0o600), (CERTIFICATE_FILE, chain, 0o644)):
            if name in self.unsaved:
                if self.path.with_name(name).exists():
                    break
                _write(self.path.with_name(name), data, mode)
                self.unsaved.remove(name)
        self.unsaved.clear()

    def note_loss(self) -> None:
        """After files were deleted from the folder. With a new key, no client would trust the server."""
        self.unsaved.update(name for name in (KEY_FILE, CERTIFICATE_FILE) if not self.path.with_name(name).exists())

    @property
    def application_uri(self) -> str:
        return certificates.uris(self.certificate)[0]

    def concerns(self, hosts: Iterable[str]) -> list[str]:
        """What will make clients refuse us, now or soon."""
        found, end = [], self.certificate.not_valid_after_utc
        remedy = f"replace {self.path}, or delete it and restart to have a new one made"
        if (left := end - datetime.now(UTC)) < WARN_BEFORE_EXPIRY:
            when = f"expires in {left.days} days, on" if left > timedelta(0) else "expired on"
            found.append(f"the server's certificate {when} {end:%Y-%m-%d}: {remedy}")
        if (begin := self.certificate.not_valid_before_utc) > datetime.now(UTC):
            found.append(
                f"the server's certificate is not valid until {begin:%Y-%m-%d %H:%M} UTC. If this PC's clock is right "
                f"now, run `rm {shlex.quote(str(self.path))}`, restart labgate, and let each client trust the new one"
            )
        if self.unsaved:
            found.append(
                "the server's certificate is not saved until the disk has room: let no client trust it before that"
            )
        names = certificates.extension(self.certificate, x509.SubjectAlternativeName)
        held = {str(each.value).lower() for each in names} if names else set()
        if missing := [host for host in hosts if str(_general_name(host).value) not in held]:
            found.append(f"the server's certificate does not name {', '.join(missing)}: {remedy}")
        return found


def load_or_create(folder: Path, hosts: Iterable[str]) -> OwnCertificate:
    """Either file may be DER or PEM. A key that is there is never replaced."""
    certificate_path, key_path = folder / CERTIFICATE_FILE, folder / KEY_FILE
    try:
        is_first = not (key_path.exists() or certificate_path.exists())
        key = rsa.generate_private_key(65537, 2048) if is_first else read_key(key_path)
        own = _read(certificate_path, key) if certificate_path.exists() else _create(certificate_path, key, hosts)
    except OSError as error:
        raise SecurityError(f"the server's key cannot be written in {folder}: {error.strerror}") from None

    require_pair(own.certificate, certificate_path, key, key_path)
    try:
        certificates.require_fit_key(own.certificate)
    except Denied as unfit:
        raise SecurityError(f"{certificate_path}: {unfit}") from None
    return own


def require_pair(certificate: x509.Certificate, path: Path, key: rsa.RSAPrivateKey, key_path: Path) -> None:
    """An application, whether server or client, needs both to belong together, and a URI."""
    if certificate.public_key() != key.public_key():
        raise SecurityError(f"{path} is not the certificate of the key {key_path}")
    if not certificates.uris(certificate):
        raise SecurityError(f"{path} has no URI among its subject alternative names, and OPC UA needs one")


def _read(path: Path, key: rsa.RSAPrivateKey) -> OwnCertificate:
    certificate, *issuers = certificates.read_certificates(path)
    return OwnCertificate(path, certificate, issuers, key)


def _create(path: Path, key: rsa.RSAPrivateKey, hosts: Iterable[str]) -> OwnCertificate:
    """On a full disk it serves from memory."""
    own = OwnCertificate(path, self_signed(key, hosts), [], key)
    own.note_loss()
    try:
        own.save()
    except OSError as error:
        if error.errno not in _NO_ROOM and path.parent.exists():
            raise
    return own


def read_key(path: Path) -> rsa.RSAPrivateKey:
    data = certificates.read_file(path)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        # Validation takes as long as making a key. It guards against a stranger's key, and this one is the site's.
        key = load(data, None, unsafe_skip_rsa_key_validation=True)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise SecurityError(f"{path} is not an RSA private key without a passphrase, in DER or PEM")
    if path.stat().st_mode & 0o007:
        path.chmod(0o600)
    return key


def _write(path: Path, data: bytes, mode: int) -> None:
    """Whole or not at all, also if the power fails."""
    partial = path.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.lower() if host.isascii() else host.encode("idna").decode())


def self_signed(key: rsa.RSAPrivateKey, hosts: Iterable[str], name: str = "labgate") -> x509.Certificate:
    hostname, now = socket.gethostname(), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"{name} on {hostname}"[:64])])
    names = dict.fromkeys(map(_general_name, (hostname, *hosts, "localhost", "127.0.0.1", "::1")))
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # OPC UA asks this of a self-signed certificate.
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    extensions: list[tuple[x509.ExtensionType, bool]] = [
        (
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{quote(hostname)}:{name}"), *names]),
            False,
        ),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH]), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False),
    ]
    begin, end = min(now - timedelta(days=1), VALID_FROM), max(now, VALID_FROM) + LIFETIME
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), begin, end)
    for each, critical in extensions:
        builder = builder.add_extension(each, critical)
    return builder.sign(key, hashes.SHA256())
