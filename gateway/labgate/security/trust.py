"""Which applications are trusted. An empty list trusts nobody."""

from collections.abc import Sequence
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from labgate.security import certificates
from labgate.security.certificates import Certificate, RevocationList, common_name, fingerprint
from labgate.security.errors import Denied, Reason

MAX_ISSUERS = 5


@dataclass(frozen=True)
class TrustList:
    applications: Sequence[Certificate] = ()
    authorities: Sequence[Certificate] = ()
    revocations: Sequence[RevocationList] = ()

    def admit(self, chain: Sequence[Certificate], application_uri: str) -> None:
        """Raises Denied unless the first certificate is trusted, in date, not revoked, and this application's."""
        own = chain[0]
        certificates.require_fit_key(own)
        certificates.require_in_date(own)
        path = self._path(own, chain[1:])
        if path is None and own not in self.applications:
            raise Denied(
                Reason.UNTRUSTED,
                f"its certificate {common_name(own)!r} is not trusted. To approve it: "
                f"labgate trust add {fingerprint(own)[:32]}",
            )
        for issuer in (path or [])[1:]:
            certificates.require_in_date(issuer)
        for each in self._with_all_issuers(path or [own]):
            self.require_not_revoked(each)
        if application_uri not in certificates.uris(own):
            held = ", ".join(certificates.uris(own)) or "none"
            raise Denied(
                Reason.WRONG_URI,
                f"it calls itself {application_uri!r}, and its certificate has the URI {held}: make the two the same",
            )

    def require_not_revoked(self, certificate: Certificate) -> None:
        """A list is checked against its authority when it is added. One past its next update still counts."""
        for each in self.revocations:
            if each.issuer == certificate.issuer and each.get_revoked_certificate_by_serial_number(
                certificate.serial_number
            ):
                raise Denied(
                    Reason.REVOKED, f"the certificate {common_name(certificate)!r} is revoked: issue a new one"
                )

    def issuers_of(self, certificate: Certificate) -> list[Certificate]:
        return [each for each in self.authorities if each != certificate and _issued(each, certificate)]

    def signer_of(self, revocations: RevocationList) -> Certificate | None:
        named = (each for each in self.authorities if each.subject == revocations.issuer)
        return next((each for each in named if revocations.is_signature_valid(each.public_key())), None)  # type: ignore[arg-type]

    def _with_all_issuers(self, path: Sequence[Certificate]) -> list[Certificate]:
        """A path ends at the first trusted authority, which one above it may have revoked."""
        found = list(path)
        for each in found:
            found.extend(issuer for issuer in self.issuers_of(each) if issuer not in found)
        return found

    def _path(self, own: Certificate, presented: Sequence[Certificate]) -> list[Certificate] | None:
        """From the certificate up to a trusted authority."""
        path = [own]
        # A renewed authority has the name and key of its expired self, and goes first.
        known = sorted((*self.authorities, *presented), key=certificates.is_in_date, reverse=True)
        while path[-1] not in self.authorities:
            candidates = (each for each in known if each not in path)
            issuer = next((each for each in candidates if _issued(each, path[-1], depth=len(path) - 1)), None)
            if issuer is None or len(path) > MAX_ISSUERS:
                return None
            path.append(issuer)
        return path


def _issued(issuer: Certificate, certificate: Certificate, depth: int = 0) -> bool:
    """`depth` is the number of authorities below the issuer."""
    constraints = certificates.extension(issuer, x509.BasicConstraints)
    most_below = constraints.path_length if constraints else None
    if not certificates.may_issue(issuer) or (most_below is not None and depth > most_below):
        return False
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True
