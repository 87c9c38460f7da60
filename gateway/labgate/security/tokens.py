"""JSON Web Tokens from the site's identity provider."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from labgate.security import certificates
from labgate.security.errors import Denied, Reason, SecurityError
from labgate.security.roles import Role

CLOCK_LEEWAY = 5
MAX_NAME_CHARACTERS = 256


@dataclass(frozen=True)
class Claims:
    name: str
    role: Role
    expires: float


class TokenChecker:
    def __init__(
        self, issuer: str, audience: str, key_files: Sequence[Path], role_claim: str, default_role: Role | None
    ) -> None:
        self.issuer, self._audience, self._role_claim, self._default_role = issuer, audience, role_claim, default_role
        self._keys = [_read_key(path) for path in key_files]

    def check(self, token: bytes) -> Claims:
        claims = self._verified(token)
        name = claims["name"]
        if not isinstance(name, str) or not 0 < len(name.strip()) <= MAX_NAME_CHARACTERS or not name.isprintable():
            raise Denied(Reason.NOT_A_USER, "its token's name claim is not a name")
        given = claims.get(self._role_claim)
        words = {str(each).lower() for each in (given if isinstance(given, list) else [given])}
        role = max((each for each in Role if str(each) in words), default=self._default_role)
        if role is None:
            raise Denied(
                Reason.NOT_A_USER, f"its token's {self._role_claim} claim has no viewer, operator or admin", name
            )
        return Claims(name, role, float(claims["exp"]) + CLOCK_LEEWAY)

    def _verified(self, token: bytes) -> dict[str, Any]:
        """Each key admits only its own kind of algorithm, so a token cannot choose `none` or a shared secret."""
        for key, algorithms in self._keys:
            try:
                return jwt.decode(
                    token,
                    key,
                    algorithms,
                    {"require": ["exp", "iss", "aud", "name"]},
                    audience=self._audience,
                    issuer=[self.issuer],  # Given a string, PyJWT 2.10.0 takes any part of it.
                    leeway=CLOCK_LEEWAY,
                )
            except (jwt.InvalidSignatureError, jwt.InvalidAlgorithmError, jwt.InvalidKeyError):
                continue
            except (jwt.DecodeError, ValueError, TypeError, OverflowError, RecursionError):
                raise Denied(Reason.UNFIT_TOKEN, "its token is not a JWT") from None
            except jwt.PyJWTError as error:
                raise Denied(Reason.NOT_A_USER, f"its token is not valid: {str(error).lower()}") from None
        raise Denied(Reason.NOT_A_USER, "its token is not signed by any of server.jwt.public_keys")


def _read_key(path: Path) -> tuple[Any, list[str]]:
    data = certificates.read_file(path)
    load = serialization.load_pem_public_key if b"-----BEGIN" in data else serialization.load_der_public_key
    key: object
    try:
        key = load(data)
    except (ValueError, UnsupportedAlgorithm):
        try:
            key = certificates.read_certificates(path)[0].public_key()
        except SecurityError:
            raise SecurityError(f"{path} holds no public key or certificate, in DER or PEM") from None
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= certificates.MIN_KEY_BITS:
        return key, ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]
    if isinstance(key, ec.EllipticCurvePublicKey):
        return key, ["ES256", "ES384", "ES512"]
    if isinstance(key, ed25519.Ed25519PublicKey):
        return key, ["EdDSA"]
    raise SecurityError(f"{path} must be an RSA key of 2048 bits or more, an elliptic-curve key, or an Ed25519 key")
