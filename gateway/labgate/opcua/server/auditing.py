"""Puts a client's commands, and the refusals of them, on the audit trail."""

import hashlib
import json
import logging
import secrets
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import anyio
from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Instance
from labgate.opcua.model.node import Node, StatusError
from labgate.opcua.server.session import Session
from labgate.opcua.server.status_codes import status_of
from labgate.runtime.commands.access import Access
from labgate.runtime.commands.audit import Audit
from labgate.runtime.core.events import Severity
from labgate.runtime.core.failures import Failure
from labgate.store import StoreError
from labgate.store.audit import Entry

log = logging.getLogger(__name__)

MAX_ARGUMENT_CHARACTERS = 4000
_MAX_ITEMS, _MAX_TEXT = 100, 500


class Auditor:
    def __init__(self, audit: Audit, access: Access) -> None:
        self._audit, self._access = audit, access

    def refused(self, session: Session, action: str, node: Node, arguments: Sequence[Any], status: int) -> None:
        entry = _entry(session, action, node, arguments, ua.StatusCode(status).name)
        if self._audit.note_sparingly(f"refused requests of {entry.user!r}", entry):
            _tell(node, f"{action} by {entry.user!r} refused: {entry.outcome}")

    async def carry_out(
        self,
        session: Session,
        action: str,
        node: Node,
        arguments: Sequence[Any],
        command: Callable[[], Awaitable[Any]],
        *,
        urgent: bool,
    ) -> Any:
        """The request is committed before `command` runs, and its outcome noted after."""
        caller, outcome, is_passed_on = session.caller, "interrupted: outcome unknown", False
        request = _entry(session, action, node, (), "requested")
        has_blob = any(isinstance(each, bytes) for each in arguments)  # Its hash can take a tenth of a second.
        text = await anyio.to_thread.run_sync(_text_of, arguments) if has_blob else _text_of(arguments)
        request = replace(request, arguments=text, call=secrets.token_hex(8))
        try:
            await self._audit.commit(request, urgent=urgent)
            if not urgent:
                await self._access.refresh()  # Someone removed a moment ago gets no last command.
                if not session.is_open or session.caller is not caller:
                    raise StatusError(ua.StatusCodes.BadSessionClosed)
            is_passed_on = True
            answer = await command()
            outcome = (
                "Good" if answer is None else f"Good: {answer.to_string() if isinstance(answer, ua.NodeId) else answer}"
            )
            return answer
        except (StatusError, Failure, StoreError) as error:
            name = ua.StatusCode(status_of(error)).name
            outcome = name if isinstance(error, StatusError) else f"{name}: {error}"
            if isinstance(error, StoreError) and not is_passed_on:
                log.error("%s on %s refused: %s", action, request.target, error)
                _tell(node, f"{action} refused: {error}")
            raise
        finally:
            self._audit.note(request.concluded(outcome[:_MAX_TEXT]))


def _tell(node: Node, text: str) -> None:
    """Many clients drop a Bad status. The runtime tells of its own refusals; this is for those that never reach it."""
    if isinstance(node, Instance) and node.root.events:
        node.root.events.emit(Event("BaseEventType", node.id, node.root.display_name, Severity.WARNING, text))


def _entry(session: Session, action: str, node: Node, arguments: Sequence[Any], outcome: str) -> Entry:
    return Entry(
        user=session.caller.user,
        application=session.application_uri,
        address=session.channel.peer,
        action=action,
        target="/".join(node.path) if isinstance(node, Instance) else node.id.to_string(),
        arguments=_text_of(arguments),
        outcome=outcome,
    )


def _text_of(arguments: Sequence[Any]) -> str:
    text = json.dumps(_plain(arguments), ensure_ascii=False) if arguments else ""
    return text if len(text) <= MAX_ARGUMENT_CHARACTERS else text[:MAX_ARGUMENT_CHARACTERS] + "..."


def _plain(value: Any, depth: int = 0) -> Any:
    """A blob stands in the trail as its size and hash."""
    if isinstance(value, bytes):
        return f"{len(value)} bytes, sha256 {hashlib.sha256(value).hexdigest()}"
    if isinstance(value, ua.Variant):
        return _plain(value.Value, depth)
    if isinstance(value, ua.EUInformation):
        return f"unit {value.UnitId} {value.DisplayName.Text or ''}"[:_MAX_TEXT].strip()
    if is_dataclass(value) and depth < 4:
        return [_plain(getattr(value, each.name), depth + 1) for each in fields(value)]
    if isinstance(value, list | tuple) and depth < 4:
        return [_plain(each, depth + 1) for each in value[:_MAX_ITEMS]]
    return value if isinstance(value, int | float | None) else str(value)[:_MAX_TEXT]
