"""People who have logged in with no connection that lasts, as in a browser. Each is known by a secret token."""

import logging
import secrets
from dataclasses import dataclass

from labgate.runtime.commands.access import Access, Identity
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.clock import Clock
from labgate.security import Denied
from labgate.store.audit import Entry

log = logging.getLogger(__name__)

MAX_OF_ONE_USER = 50


@dataclass
class _Login:
    caller: Caller
    identity: Identity
    address: str
    active_at: float


class Logins:
    def __init__(self, access: Access, audit: Audit, clock: Clock, application: str, idle_timeout: float) -> None:
        self._access, self._audit, self._clock = access, audit, clock
        self._application, self._idle_timeout = application, idle_timeout
        self._open: dict[str, _Login] = {}
        access.review.watch(lambda _: self._review())

    async def log_in(self, name: str, password: str, address: str) -> str:
        """Returns the token. Raises Denied."""
        try:
            identity = await self._access.by_password(name, password, address)
            self._access.require_valid(identity)
        except Denied as denied:
            entry = self._entry(name[:256], address, "login", f"BadUserAccessDenied: {denied}")
            if self._audit.note_sparingly("refused logins at the page", entry):
                log.warning("refused %r at the page, from %s: %s", name[:256], address, denied)
            raise
        own = [token for token, each in self._open.items() if each.identity.name == identity.name]
        if len(own) >= MAX_OF_ONE_USER:
            self.end(min(own, key=lambda token: self._open[token].active_at), "the user has too many logins")
        token, caller = secrets.token_urlsafe(32), Caller(identity.name, self._application, identity.role)
        self._open[token] = _Login(caller, identity, address, self._clock.now())
        self._audit.note(self._entry(identity.name, address, "login", f"Good, as {identity.role}"))
        return token

    def caller(self, token: str, *, is_active: bool) -> Caller | None:
        """A page that only keeps itself current is not `is_active`, and keeps nobody logged in."""
        self._check(token)
        login = self._open.get(token)
        if login and is_active:
            login.active_at = self._clock.now()
        return login.caller if login else None

    def end(self, token: str, cause: str) -> None:
        if login := self._open.pop(token, None):
            login.caller.leave()
            self._audit.note(self._entry(login.identity.name, login.address, "session ended", cause))

    def _review(self) -> None:
        for token in list(self._open):
            self._check(token)

    def _check(self, token: str) -> None:
        if login := self._open.get(token):
            try:
                self._access.require_valid(login.identity)
            except Denied as denied:
                self.end(token, str(denied))
            if self._clock.now() - login.active_at > self._idle_timeout:
                self.end(token, f"it was idle for {self._idle_timeout:g} s")

    def _entry(self, user: str, address: str, action: str, outcome: str) -> Entry:
        return Entry(user=user, application=self._application, address=address, action=action, outcome=outcome)
