"""The client's folder: its own key and certificate, and the certificate of each gateway that it has met."""

import logging
import os
import shlex
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from labgate.security import Denied, Reason, certificates, own
from labgate.security.certificates import Certificate, fingerprint
from labgate.security.trust import TrustList

log = logging.getLogger("labgate.client")

CERTIFICATE_FILE, KEY_FILE = "client-certificate.pem", "client-key.pem"
_PEM = serialization.Encoding.PEM


def usual_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "labgate" / "client"


def own_identity(folder: Path) -> tuple[list[Certificate], rsa.RSAPrivateKey]:
    """The certificate with any issuers, and the key. Neither is ever replaced, since gateways trust them."""
    key_path, path = folder / KEY_FILE, folder / CERTIFICATE_FILE
    if not (path.exists() or key_path.exists()):
        made = rsa.generate_private_key(65537, 2048)
        _keep(key_path, made.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    key = own.read_key(key_path)
    if not path.exists():
        _keep(path, own.self_signed(key, (), "labgate-client").public_bytes(_PEM))
    chain = certificates.read_certificates(path)
    own.require_pair(chain[0], path, key, key_path)
    return chain, key


def require_expected(chain: list[Certificate], uri: str, host: str, path: Path) -> None:
    """The file holds the gateway's certificate, or an authority above it and any revocation lists."""
    documents = certificates.read_documents(path)
    held = [each for each in documents if isinstance(each, Certificate)]
    # Issuers that follow a gateway's own certificate do not make every other certificate of theirs good.
    authorities = held if all(map(certificates.may_issue, held)) else []
    revocations = [each for each in documents if isinstance(each, certificates.RevocationList)]
    try:
        TrustList(held, authorities, revocations).admit(chain, uri)
    except Denied as denied:
        if denied.reason is not Reason.UNTRUSTED:
            raise
        raise Denied(denied.reason, f"its certificate {fingerprint(chain[0])} is not one that {path} allows") from None
    if chain[0] not in held and host not in _hosts(chain[0]):
        raise Denied(Reason.UNTRUSTED, f"its certificate does not name the host {host}")


def require_same_as_ever(chain: list[Certificate], uri: str, host: str, port: int, folder: Path) -> None:
    """The first certificate at an address is kept, and no other is accepted there afterwards."""
    path = folder / "gateways" / f"{quote(host, safe='')}-{port}.pem"
    TrustList(chain[:1]).admit(chain, uri)
    if not path.exists():
        _keep(path, chain[0].public_bytes(_PEM))
        log.warning("%s:%s is new here: trusting its certificate %s from now on", host, port, fingerprint(chain[0]))
    if chain[0] != certificates.read_certificates(path)[0]:
        raise Denied(
            Reason.UNTRUSTED,
            f"its certificate has changed, to {fingerprint(chain[0])}. Someone may be posing as the gateway. "
            f"If that is its new one, run: rm {shlex.quote(str(path))}",
        )


def _hosts(certificate: Certificate) -> set[str]:
    names = certificates.extension(certificate, x509.SubjectAlternativeName) or ()
    return {str(each.value).lower() for each in names if isinstance(each, x509.DNSName | x509.IPAddress)}


def _keep(path: Path, data: bytes) -> None:
    """Whole or not at all, and for this account only. Of two scripts that start together, the first one's stays."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        with suppress(FileExistsError):
            os.link(file.name, path)
