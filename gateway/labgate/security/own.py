"""The server's own key and certificate."""

import ipaddress
import os
import socket
from collections.abc import Iterable
from dataclasses import dataclass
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
WARN_BEFORE_EXPIRY = timedelta(days=30)


@dataclass(frozen=True)
class OwnCertificate:
    path: Path
    certificate: x509.Certificate
    issuers: list[x509.Certificate]
    key: rsa.RSAPrivateKey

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
        names = certificates.extension(self.certificate, x509.SubjectAlternativeName)
        held = {str(each.value).lower() for each in names} if names else set()
        if missing := [host for host in hosts if str(_general_name(host).value) not in held]:
            found.append(f"the server's certificate does not name {', '.join(missing)}: {remedy}")
        return found


def load_or_create(folder: Path, hosts: Iterable[str]) -> OwnCertificate:
    """Either file may be DER or PEM. A key that is there is never replaced."""
    certificate_path, key_path = folder / CERTIFICATE_FILE, folder / KEY_FILE
    try:
        if key_path.exists() or certificate_path.exists():
            key = _read_key(key_path)
        else:
            key = rsa.generate_private_key(65537, 2048)
            pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            _write(key_path, key.private_bytes(*pem), 0o600)
        if not certificate_path.exists():
            _write(certificate_path, _self_signed(key, hosts).public_bytes(serialization.Encoding.PEM), 0o644)
    except OSError as error:
        raise SecurityError(f"the server's key cannot be written in {folder}: {error.strerror}") from None

    certificate, *issuers = certificates.read_certificates(certificate_path)
    if certificate.public_key() != key.public_key():
        raise SecurityError(f"{certificate_path} is not the certificate of the key {key_path}")
    if not certificates.uris(certificate):
        raise SecurityError(f"{certificate_path} has no URI among its subject alternative names, and OPC UA needs one")
    try:
        certificates.require_fit_key(certificate)
    except Denied as unfit:
        raise SecurityError(f"{certificate_path}: {unfit}") from None
    return OwnCertificate(certificate_path, certificate, issuers, key)


def _read_key(path: Path) -> rsa.RSAPrivateKey:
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


def _self_signed(key: rsa.RSAPrivateKey, hosts: Iterable[str]) -> x509.Certificate:
    hostname, now = socket.gethostname(), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"labgate on {hostname}"[:64])])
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
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{quote(hostname)}:labgate"), *names]),
            False,
        ),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH]), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False),
    ]
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), x509.random_serial_number(), now - timedelta(days=1), now + LIFETIME
    )
    for each, critical in extensions:
        builder = builder.add_extension(each, critical)
    return builder.sign(key, hashes.SHA256())
