"""Reads certificates and revocation lists, in DER or PEM."""

import base64
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from labgate.sdk import decode_text
from labgate.security.errors import Denied, Reason, SecurityError
from labgate.yamlfile.files import MEGABYTE, read_limited

E = TypeVar("E", bound=x509.ExtensionType)
Certificate = x509.Certificate
RevocationList = x509.CertificateRevocationList

MAX_FILE_BYTES = 4 * MEGABYTE
MIN_KEY_BITS = 2048
MAX_CHAIN = 8
_PEM = re.compile(r"-----BEGIN (?:CERTIFICATE|X509 CRL)-----([A-Za-z0-9+/=\s]*)-----END")
_SEQUENCE = b"\x30"


def read_file(path: Path) -> bytes:
    return read_limited(path, MAX_FILE_BYTES, lambda cause: SecurityError(f"{path} {cause}"))


def read_documents(path: Path) -> list[Certificate | RevocationList]:
    """All that a file holds, which is at least one. A private key in the same file is passed over."""
    data = read_file(path)
    try:
        pieces = [base64.b64decode(each) for each in _PEM.findall(decode_text(data))] or list(split_der(data))
        documents = [parse(each) for each in pieces]
    except ValueError:
        documents = []
    if not documents:
        raise SecurityError(f"{path} holds no certificate or revocation list, in DER or PEM")
    return documents


def read_certificates(path: Path) -> list[Certificate]:
    if found := [each for each in read_documents(path) if isinstance(each, Certificate)]:
        return found
    raise SecurityError(f"{path} holds no certificate")


def parse(data: bytes) -> Certificate | RevocationList:
    """Raises ValueError."""
    try:
        return _certificate(data)
    except ValueError:
        return x509.load_der_x509_crl(data)


def presented_chain(data: bytes) -> list[Certificate]:
    """A client's certificate, and any issuers that it sent after it."""
    try:
        chain = [_certificate(each) for each in islice(split_der(data), MAX_CHAIN)]
    except ValueError:
        chain = []
    if not chain:
        raise Denied(Reason.UNFIT_CERTIFICATE, "it sent no readable certificate")
    return chain


def split_der(data: bytes) -> Iterator[bytes]:
    while data.startswith(_SEQUENCE) and len(data) > 2:
        width = data[1] & 0x7F if data[1] & 0x80 else 0
        end = 2 + width + (int.from_bytes(data[2 : 2 + width]) if width else data[1])
        yield data[:end]
        data = data[end:]


def der(document: Certificate | RevocationList) -> bytes:
    return document.public_bytes(Encoding.DER)


def fingerprint(document: Certificate | RevocationList) -> str:
    return document.fingerprint(hashes.SHA256()).hex()


def thumbprint(document: Certificate | RevocationList) -> str:
    """SHA-1, which is what most OPC UA clients show. Only for people to compare."""
    return document.fingerprint(hashes.SHA1()).hex()


def common_name(document: Certificate | RevocationList) -> str:
    name = document.subject if isinstance(document, Certificate) else document.issuer
    return next((str(each.value) for each in name.get_attributes_for_oid(x509.NameOID.COMMON_NAME)), "")


def extension(certificate: Certificate, kind: type[E]) -> E | None:
    return next((each.value for each in certificate.extensions if isinstance(each.value, kind)), None)


def uris(certificate: Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def may_issue(certificate: Certificate) -> bool:
    """Many applications' own certificates say that they may, and trusting one must not trust all that it signs."""
    constraints, usage = extension(certificate, x509.BasicConstraints), extension(certificate, x509.KeyUsage)
    acts_as_authority = usage and usage.crl_sign and not extension(certificate, x509.ExtendedKeyUsage)
    is_application = bool(uris(certificate)) and not acts_as_authority
    return bool(constraints and constraints.ca) and (usage is None or usage.key_cert_sign) and not is_application


def is_in_date(certificate: Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def require_in_date(certificate: Certificate) -> None:
    now, name = datetime.now(UTC), common_name(certificate)
    if now > certificate.not_valid_after_utc:
        problem = f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}: issue a new one"
    elif now < certificate.not_valid_before_utc:
        problem = f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC: check both clocks"
    else:
        return
    raise Denied(Reason.OUT_OF_DATE, f"the certificate {name!r} {problem}")


def require_fit_key(certificate: Certificate) -> None:
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size < MIN_KEY_BITS:
        message = f"the certificate {common_name(certificate)!r} needs an RSA key of {MIN_KEY_BITS} bits or more"
        raise Denied(Reason.UNFIT_CERTIFICATE, message)


def _certificate(data: bytes) -> Certificate:
    """Its parts are parsed only when they are used, so use them here, where a fault is expected."""
    try:
        certificate = x509.load_der_x509_certificate(data)
        _ = certificate.extensions, certificate.subject, certificate.issuer, certificate.public_key()
    except Exception as error:
        raise ValueError("not a certificate") from error
    return certificate
