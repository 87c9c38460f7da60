"""Lets applications and users in, by what the store says at that moment."""

import asyncio
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import TYPE_CHECKING

import anyio

from labgate.config import ServerConfig
from labgate.runtime.core.observable import Signal
from labgate.security import Denied, MustWait, Reason, Role, certificates, passwords
from labgate.security.certificates import Certificate
from labgate.security.trust import TrustList
from labgate.store import Database, StoreError, access
from labgate.store.access import Kind, User

if TYPE_CHECKING:
    from labgate.security.tokens import TokenChecker

ANONYMOUS = "anonymous"
REFRESH_PERIOD = 0.5
REVIEW_PERIOD = 5.0
MAX_WAITING_LOGINS = 100

_hashing_thread = ThreadPoolExecutor(1, "passwords")
"""Always the same one, since glibc keeps a hash's 19 MiB in the arena of each thread that has made one."""


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role
    record: User | None = None
    """What the store held at the login. The identity lasts while it holds the same."""
    expires: float | None = field(default=None, compare=False)


def trust_list(db: Connection) -> TrustList:
    rows = access.certificates(db)
    applications, authorities, revocations = (
        [certificates.parse(row.der) for row in rows if row.kind == kind]
        for kind in (Kind.APPLICATION, Kind.AUTHORITY, Kind.REVOCATIONS)
    )
    return TrustList(applications, authorities, revocations)  # type: ignore[arg-type]


def token_checker(config: ServerConfig) -> "TokenChecker | None":
    """Raises SecurityError if a key cannot be used."""
    if config.jwt is None:
        return None
    from labgate.security.tokens import TokenChecker

    jwt = config.jwt
    default_role = Role[jwt.default_role.upper()] if jwt.default_role else None
    return TokenChecker(jwt.issuer, jwt.audience, jwt.public_keys, jwt.role_claim, default_role)


async def password_matches(stored: str | None, password: str) -> bool:
    return await asyncio.wrap_future(_hashing_thread.submit(passwords.matches, stored, password))


class Access:
    def __init__(self, store: Database, config: ServerConfig) -> None:
        self.review: Signal[None] = Signal()
        """Time to check again whether those who are in may stay."""
        self.tokens = token_checker(config)
        self.users: dict[str, User] = {}
        self.trust = TrustList()
        self._store = store
        self._revision = -1
        self._attempts = passwords.Attempts()
        self._hashing = anyio.Lock()

    async def run(self) -> None:
        """Notices what the `user` and `trust` commands change, and what expires."""
        while True:
            for _ in range(round(REVIEW_PERIOD / REFRESH_PERIOD)):
                await anyio.sleep(REFRESH_PERIOD)
                await self.refresh()
            self.review.emit(None)

    async def refresh(self) -> None:
        """If the store cannot be read, what it last said still holds."""

        def changes(db: Connection) -> tuple[int, list[User], TrustList] | None:
            revision = access.revision(db)
            return (revision, access.users(db), trust_list(db)) if revision != self._revision else None

        with suppress(StoreError):
            if found := await self._store.read(changes):
                self._revision, users, self.trust = found
                self.users = {user.name: user for user in users}
                self.review.emit(None)

    async def admit_application(self, chain: Sequence[Certificate], application_uri: str) -> None:
        await self.refresh()
        try:
            self.trust.admit(chain, application_uri)
        except Denied as denied:
            if denied.reason is Reason.UNTRUSTED:
                with suppress(StoreError):
                    await self._store.write(
                        access.keep_rejected, certificates.fingerprint(chain[0]), certificates.der(chain[0])
                    )
            raise

    async def by_password(self, name: str, password: str, source: object) -> Identity:
        """Guesses are counted for each password and source, so that one client cannot lock another out."""
        await self.refresh()
        if self._hashing.statistics().tasks_waiting >= MAX_WAITING_LOGINS:
            raise MustWait("too many logins are waiting", name)
        user = self.users.get(name)
        key = name[:256], user, source
        self._require_no_pause(key)
        async with self._hashing:
            self._require_no_pause(key)
            is_right = await password_matches(user.password_hash if user else None, password)
            if user is None or not is_right:
                self._attempts.failed(key)
                remedy = "there is no such user. To add one: labgate user add NAME --role viewer --password-stdin"
                raise Denied(Reason.NOT_A_USER, "the password is wrong" if user else remedy, name)
        self._attempts.succeeded(key)
        return Identity(user.name, Role[user.role.upper()], user)

    async def by_certificate(self, certificate: Certificate) -> Identity:
        """The caller has proved that it holds the key. A trusted application's certificate is not thereby a user's."""
        await self.refresh()
        name = certificates.common_name(certificate)
        user = self.users.get(name)
        if user is None or user.certificate != certificates.der(certificate):
            remedy = "To add it: labgate user add NAME --role viewer --certificate FILE"
            raise Denied(Reason.NOT_A_USER, f"no user has that certificate. {remedy}", name)
        identity = Identity(name, Role[user.role.upper()], user)
        self.require_valid(identity)
        return identity

    def by_token(self, token: bytes) -> Identity:
        if self.tokens is None:
            raise Denied(Reason.UNFIT_TOKEN, "it sent a token, and the mapping has no server.jwt")
        claims = self.tokens.check(token)
        if claims.name.strip().lower() == ANONYMOUS:
            raise Denied(Reason.NOT_A_USER, "its token names no user", claims.name)
        return Identity(claims.name, claims.role, expires=claims.expires)

    def require_valid(self, identity: Identity) -> None:
        """Raises Denied if the identity has been withdrawn, or has run out."""
        record = identity.record
        if identity.expires is not None and time.time() > identity.expires:
            raise Denied(Reason.NOT_A_USER, "its token has expired", identity.name)
        if record and self.users.get(identity.name) != record:
            raise Denied(Reason.NOT_A_USER, "the user was removed or changed", identity.name)
        if record and record.certificate:
            certificate = certificates.presented_chain(record.certificate)[0]
            try:
                certificates.require_in_date(certificate)
                self.trust.require_not_revoked(certificate)
            except Denied as denied:
                raise Denied(Reason.NOT_A_USER, str(denied), identity.name) from None

    def _require_no_pause(self, key: tuple[str, User | None, object]) -> None:
        if seconds := self._attempts.seconds_to_wait(key):
            raise MustWait(f"too many wrong passwords: it may try again in {seconds:.0f} s", key[0])
