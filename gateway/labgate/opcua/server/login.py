"""From the proofs in an ActivateSession request to who the user is."""

import hmac
from typing import Any

from asyncua import ua
from asyncua.crypto import uacrypto

from labgate.opcua.server.channel import Channel
from labgate.opcua.server.endpoints import Endpoints
from labgate.runtime.commands.access import ANONYMOUS, Access, Identity
from labgate.security import Denied, Reason, Role, certificates

_MAX_SECRET_BYTES = 8192
_DECRYPTIONS = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}
_VERIFICATIONS = {
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256": uacrypto.verify_sha256,
    "http://opcfoundation.org/UA/security/rsa-pss-sha2-256": uacrypto.verify_pss_sha256,
}


class Login:
    """One attempt. Every proof is tied to the session's latest nonce, so none can be replayed."""

    def __init__(self, access: Access, endpoints: Endpoints, channel: Channel, nonce: bytes) -> None:
        self._access, self._endpoints, self._channel, self._nonce = access, endpoints, channel, nonce

    async def identity(self, asked: ua.ActivateSessionParameters) -> Identity:
        channel, token = self._channel, asked.UserIdentityToken
        if channel.certificate:
            application = certificates.presented_chain(channel.certificate)[0]
            self._verify(
                application, channel.policy.AsymmetricSignatureURI, asked.ClientSignature.Signature, "application"
            )

        if not token or isinstance(token, ua.AnonymousIdentityToken):
            if channel.certificate:
                raise Denied(Reason.UNFIT_TOKEN, "it gave no user. To add one: labgate user add", ANONYMOUS)
            return Identity(ANONYMOUS, Role.OPERATOR)
        if isinstance(token, ua.UserNameIdentityToken):
            password = self._secret(token.Password, token.EncryptionAlgorithm).decode(errors="surrogateescape")
            return await self._access.by_password(token.UserName or "", password, channel.certificate or channel.peer)
        if channel.certificate and isinstance(token, ua.X509IdentityToken):
            user = certificates.presented_chain(token.CertificateData or b"")[0]
            self._verify(user, asked.UserTokenSignature.Algorithm, asked.UserTokenSignature.Signature, "user")
            return await self._access.by_certificate(user)
        if channel.certificate and isinstance(token, ua.IssuedIdentityToken):
            return self._access.by_token(self._secret(token.TokenData, token.EncryptionAlgorithm))
        raise Denied(Reason.UNFIT_TOKEN, "this endpoint does not take that kind of user token")

    def _verify(self, certificate: Any, algorithm: str, signature: bytes, whose: str) -> None:
        # A client that was sent our issuers too may have signed the whole chain.
        chain = b"".join(map(certificates.der, self._endpoints.own.issuers))
        for ours in dict.fromkeys((self._endpoints.certificate, self._endpoints.certificate + chain)):
            try:
                _VERIFICATIONS[algorithm](certificate, ours + self._nonce, signature)
                return
            except Exception:  # An unknown algorithm, or a key of another kind, fails as a wrong signature does.
                continue
        reason = Reason.BAD_SIGNATURE if whose == "application" else Reason.NOT_A_USER
        raise Denied(reason, f"it did not prove that it holds the key of its {whose} certificate")

    def _secret(self, data: bytes | None, algorithm: str | None) -> bytes:
        data = data or b""
        if not algorithm:
            if not self._channel.certificate:
                raise Denied(Reason.UNFIT_TOKEN, "it sent a password unencrypted")
            return data
        key = self._endpoints.own.key
        size = key.key_size // 8
        try:
            blocks = [data[start : start + size] for start in range(0, min(len(data), _MAX_SECRET_BYTES), size)]
            plain = b"".join(_DECRYPTIONS[algorithm](key, block) for block in blocks)
        except (KeyError, ValueError):
            plain = b""
        content = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        if not hmac.compare_digest(content[-len(self._nonce) :], self._nonce):
            raise Denied(Reason.UNFIT_TOKEN, "its secret was not encrypted for this server and this session")
        return content[: -len(self._nonce)]
