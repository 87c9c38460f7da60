"""Counts the answers that the server gives, for its diagnostics (OPC 10000-5)."""

import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from functools import partial
from operator import attrgetter
from typing import Any
from weakref import WeakKeyDictionary

from asyncua import ua

from labgate.opcua.server.request import Request
from labgate.opcua.server.session import Session
from labgate.opcua.server.session_services import Sessions
from labgate.opcua.server.status_codes import DENIALS

_SECURITY_REFUSALS = {*DENIALS.values(), ua.StatusCodes.BadSecureChannelIdInvalid, ua.StatusCodes.BadNonceInvalid}
_SUCCESSES = {
    ua.CreateSessionRequest: "CumulatedSessionCount",
    ua.CreateSubscriptionRequest: "CumulatedSubscriptionCount",
    ua.CloseSessionRequest: "closed by their clients",
}
_MECHANISMS = {
    ua.UserNameIdentityToken: "UserName",
    ua.X509IdentityToken: "X509",
    ua.IssuedIdentityToken: "IssuedToken",
}
_TEXT, _LIST = 256, 10
"""What is kept of a client's own words."""


@dataclass
class SessionSecurity:
    """SessionSecurityDiagnosticsDataType. asyncua's own is wrong: it takes a field named Encoding for a mask."""

    SessionId: ua.NodeId
    ClientUserIdOfSession: ua.String
    ClientUserIdHistory: list[ua.String]
    AuthenticationMechanism: ua.String
    EncodingName: ua.String
    TransportProtocol: ua.String
    SecurityMode: ua.MessageSecurityMode
    SecurityPolicyUri: ua.String
    ClientCertificate: ua.ByteString

    Encoding = property(attrgetter("EncodingName"))


ua.typeid_by_extension_objects[SessionSecurity] = ua.typeid_by_extension_objects[ua.SessionSecurityDiagnosticsDataType]


def _wrapped(count: int) -> int:
    return count & 0xFFFF_FFFF


@dataclass
class _Record:
    opening: dict[str, Any]
    """The fields that CreateSession settles."""
    requests: Counter[type | None] = field(default_factory=Counter)
    errors: Counter[type | None] = field(default_factory=Counter)
    unauthorized: int = 0
    locales: list[str] = field(default_factory=list)
    users: deque[str] = field(default_factory=lambda: deque(maxlen=_LIST))
    mechanism: str = ""


class Statistics:
    def __init__(self, sessions: Sessions, subscribers: Collection[Session]) -> None:
        """`subscribers` are all sessions that can own a subscription."""
        self.subscribers, self._sessions = subscribers, sessions
        self._records: WeakKeyDictionary[Session, _Record] = WeakKeyDictionary()
        self._totals: Counter[str] = Counter()

    @property
    def open_sessions(self) -> list[Session]:
        return [each for each in self._sessions.open.values() if each in self._records]

    def counter(self, kind: type | None, body: Any = None) -> Callable[[Request, Any], None]:
        """For a request's `on_answer`. Its kind is None if the service is unknown."""
        return partial(self._count, kind, body)

    def total(self, name: str) -> int:
        """A field of the summary."""
        match name:
            case "CurrentSessionCount":
                return len(self._sessions.open)
            case "SessionTimeoutCount":
                return _wrapped(self._sessions.timeouts)
            case "SessionAbortCount":
                ended = self._totals["CumulatedSessionCount"] - len(self._sessions.open)
                return _wrapped(ended - self._totals[_SUCCESSES[ua.CloseSessionRequest]] - self._sessions.timeouts)
            case "CurrentSubscriptionCount":
                return sum(len(each.publisher.subscriptions) for each in self.subscribers)
            case "PublishingIntervalCount":
                return len({each.interval for own in self.subscribers for each in own.publisher.subscriptions.values()})
        return _wrapped(self._totals[name])

    def of_session(self, session: Session) -> ua.SessionDiagnosticsDataType:
        record, publisher = self._records[session], session.publisher

        def served(name: str) -> ua.ServiceCounterDataType:
            kind = getattr(ua, f"{name.removesuffix('Count')}Request")
            return ua.ServiceCounterDataType(_wrapped(record.requests[kind]), _wrapped(record.errors[kind]))

        names = [each.name for each in fields(ua.SessionDiagnosticsDataType)]
        return ua.SessionDiagnosticsDataType(
            SessionId=session.id,
            LocaleIds=record.locales,
            ActualSessionTimeout=session.timeout * 1000,
            ClientLastContactTime=datetime.fromtimestamp(time.time() - time.monotonic() + session.used_at, UTC),
            CurrentSubscriptionsCount=len(publisher.subscriptions),
            CurrentMonitoredItemsCount=publisher.item_count,
            CurrentPublishRequestsInQueue=publisher.waiting_requests,
            TotalRequestCount=ua.ServiceCounterDataType(
                _wrapped(record.requests.total()), _wrapped(record.errors.total())
            ),
            UnauthorizedRequestCount=_wrapped(record.unauthorized),
            **record.opening,
            **{name: served(name) for name in names[names.index("ReadCount") :]},
        )

    def of_security(self, session: Session) -> SessionSecurity:
        record, policy = self._records[session], session.channel.policy
        return SessionSecurity(
            SessionId=session.id,
            ClientUserIdOfSession=session.user.user if session.user else "",
            ClientUserIdHistory=list(record.users),
            AuthenticationMechanism=record.mechanism,
            EncodingName="UA Binary",
            TransportProtocol="opc.tcp",
            SecurityMode=policy.Mode,
            SecurityPolicyUri=policy.URI,
            ClientCertificate=session.certificate or b"",
        )

    def _count(self, kind: type | None, body: Any, request: Request, response: Any) -> None:
        status = response.ResponseHeader.ServiceResult.value if isinstance(response, ua.ServiceFault) else 0
        if status:
            self._count_refusal(kind, status)
        elif kind in _SUCCESSES:
            self._totals[_SUCCESSES[kind]] += 1
        if isinstance(response, ua.CreateSessionResponse):
            created = self._sessions.open[response.Parameters.AuthenticationToken]
            self._records[created] = _Record(_opening(body.Parameters))
        session = self._sessions.open.get(request.header.AuthenticationToken)
        if session is None or (record := self._records.get(session)) is None:
            return
        record.requests[kind] += 1
        if status:
            record.errors[kind] += 1
            record.unauthorized += status in _SECURITY_REFUSALS
        elif kind is ua.ActivateSessionRequest:
            record.locales = [_short(each) for each in (body.Parameters.LocaleIds or [])[:_LIST]] or record.locales
            record.mechanism = _MECHANISMS.get(type(body.Parameters.UserIdentityToken), "Anonymous")
            if not record.users or record.users[-1] != session.caller.user:
                record.users.append(session.caller.user)

    def _count_refusal(self, kind: type | None, status: int) -> None:
        is_login = kind in (ua.CreateSessionRequest, ua.ActivateSessionRequest)
        for name in ("RejectedRequestsCount", "RejectedSessionCount")[: 1 + is_login]:
            self._totals[name] += 1
            self._totals[f"Security{name}"] += status in _SECURITY_REFUSALS


def _short(text: str | None) -> str:
    return (text or "")[:_TEXT]


def _opening(asked: ua.CreateSessionParameters) -> dict[str, Any]:
    client = asked.ClientDescription
    return {
        "SessionName": _short(asked.SessionName),
        "ClientDescription": ua.ApplicationDescription(
            client.ApplicationUri,
            _short(client.ProductUri),
            ua.LocalizedText(_short(client.ApplicationName.Text)),
            client.ApplicationType,
        ),
        "ServerUri": _short(asked.ServerUri),
        "EndpointUrl": _short(asked.EndpointUrl),
        "MaxResponseMessageSize": asked.MaxResponseMessageSize,
        "ClientConnectionTime": datetime.now(UTC),
    }
