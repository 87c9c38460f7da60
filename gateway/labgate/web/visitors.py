"""Who is at the page, and what they may see and do."""

from dataclasses import dataclass

from starlette.requests import HTTPConnection

from labgate.runtime.commands.access import ANONYMOUS
from labgate.runtime.commands.caller import Caller
from labgate.security import Role
from labgate.web.guard import is_local
from labgate.web.source import APPLICATION, Site

REFRESH = "labgate-refresh"
"""The header of a request that no person has made. It holds the version of what the page shows."""


@dataclass(frozen=True)
class Visitor:
    sees_records: bool
    """Results, alarms and wire bytes."""
    caller: Caller | None = None
    token: str = ""
    """Empty unless they have logged in."""

    @property
    def may_operate(self) -> bool:
        return self.caller is not None and self.caller.role >= Role.OPERATOR

    @property
    def is_admin(self) -> bool:
        return self.caller is not None and self.caller.role >= Role.ADMIN


def cookie_name(request: HTTPConnection) -> str:
    """A browser shares its cookies among the ports of a host, and a PC may run two gateways."""
    return f"labgate-{request.scope['server'][1]}"


def visitor_of(request: HTTPConnection, site: Site, *, is_active: bool = True) -> Visitor:
    is_here = is_local(request)
    if site.operating:
        token = request.cookies.get(cookie_name(request), "")
        if caller := site.operating.logins.caller(token, is_active=is_active and REFRESH not in request.headers):
            return Visitor(True, caller, token)
        if site.insecure and site.config.is_on_loopback and is_here:
            return Visitor(True, Caller(ANONYMOUS, APPLICATION, Role.OPERATOR))
    return Visitor(is_here or site.config.share_records)
