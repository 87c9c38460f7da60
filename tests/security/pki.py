"""Certificates and revocation lists, as a site or a client's vendor would make them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding


@cache
def key(label, bits=2048):
    """Making one is slow, so certificates share a key wherever that is not the point."""
    return rsa.generate_private_key(65537, bits)


def day(offset):
    return datetime.now(UTC) + timedelta(days=offset)


@dataclass(frozen=True)
class Holder:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str | None
    issuers: tuple = ()
    """Those that it sends along."""

    @property
    def der(self):
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def fingerprint(self):
        return self.certificate.fingerprint(hashes.SHA256()).hex()

    def revoking(self, *holders, issued=-1):
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, day(issued), day(30))
        for each in holders:
            revoked = x509.RevokedCertificateBuilder(each.certificate.serial_number, day(issued))
            builder = builder.add_revoked_certificate(revoked.build())
        return builder.sign(self.key, hashes.SHA256())


def certify(name, own_key, *, by=None, days=(-1, 365), uri=None, hosts=(), extensions=()):
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = (by.certificate.subject, by.key) if by else (subject, own_key)
    builder = x509.CertificateBuilder(
        issuer, subject, own_key.public_key(), x509.random_serial_number(), *map(day, days)
    )
    if uri:
        names = [x509.UniformResourceIdentifier(uri), *map(x509.DNSName, hosts)]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    for each in extensions:
        builder = builder.add_extension(each, True)
    return Holder(builder.sign(signer, hashes.SHA256()), own_key, uri)


def application(name, own_key=None, **options):
    return certify(name, own_key or key("application"), uri=f"urn:test:{name}", **options)


def person(name, own_key=None, **options):
    return certify(name, own_key or key("person"), **options)


def authority(name, own_key=None, *, path_length=None, **options):
    constraints = x509.BasicConstraints(ca=True, path_length=path_length)
    return certify(name, own_key or key("authority"), extensions=[constraints], **options)


def save(path, *documents):
    """As DER or PEM, by the path's suffix."""
    encoding = Encoding.PEM if path.suffix == ".pem" else Encoding.DER
    path.write_bytes(b"".join(getattr(each, "certificate", each).public_bytes(encoding) for each in documents))
    return path
