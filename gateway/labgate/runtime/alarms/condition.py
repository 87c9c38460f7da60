"""What alarms and maintenance tasks have in common: they are acknowledged, commented on, shelved and disabled."""

import secrets
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, Generic, TypeVar

import anyio

from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Live

MAX_COMMENT_CHARACTERS = 10_000
LONGEST_SHELVING = 7 * 86_400.0


@dataclass(frozen=True, kw_only=True)
class ConditionRecord:
    enabled: bool = True
    acknowledged: bool = True
    acknowledged_by: str = ""
    comment: str = ""
    commented_by: str = ""
    commented_at: datetime | None = None
    shelved_until: datetime | None = None
    is_shelved_once: bool = False
    """Then it is unshelved when it next ends, too."""
    changed_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    revision: str = field(default_factory=lambda: secrets.token_hex(16))
    """Names this state of the condition, for whoever acknowledges it."""

    @property
    def is_active(self) -> bool:
        raise NotImplementedError

    @property
    def is_retained(self) -> bool:
        return self.enabled and (self.is_active or not self.acknowledged)


R = TypeVar("R", bound=ConditionRecord)


class Condition(Generic[R]):
    """A subclass writes `_change`."""

    def __init__(self, title: str, record: R, services: Services) -> None:
        self.record = Live(record)
        self._clock, self._changing = services.context.clock, anyio.Lock()
        self._dispatcher = services.dispatcher
        command = partial(Command, services.dispatcher, lanes=Lane.TASKS, obeys_lock=False)
        self.enable = command(f"enabling or disabling {title}", self._enable)
        self.comment = command(f"the comment on {title}", self._comment)
        self.shelve = command(f"shelving {title}", self._shelve)
        self.unshelve = command(f"unshelving {title}", self._unshelve)

    @property
    def shelved_for(self) -> float:
        """The seconds that are left of its shelving."""
        until = self.record.value.shelved_until
        return max((until - self._clock.date()).total_seconds(), 0) if until else 0

    async def _change(self, **changes: Any) -> None:
        """The caller holds `_changing`. It passes the new record through `_revised`."""
        raise NotImplementedError

    def _revised(self, new: R) -> R:
        old, now = self.record.value, self._clock.date()
        if self._is_shelving_over(new) or (new.is_shelved_once and old.is_active and not new.is_active):
            new = replace(new, shelved_until=None, is_shelved_once=False)
        if new.is_active and not old.is_active:
            new = replace(new, acknowledged=False)
        new = new if new.acknowledged else replace(new, acknowledged_by="")
        return new if new == old else replace(new, changed_at=now, revision=secrets.token_hex(16))

    def _is_shelving_over(self, record: R) -> bool:
        """A clock that was set back must not shelve it for longer than anyone may."""
        until = record.shelved_until
        return until is not None and not 0 < (until - self._clock.date()).total_seconds() <= LONGEST_SHELVING + 60

    def _listed(self, entry: Entry) -> Item:
        record = self.record.value
        if not record.enabled:
            entry = replace(entry, cause=f"{entry.cause} (disabled)", is_silenced=True)
        elif record.shelved_until:
            until = f"{record.shelved_until.astimezone():%Y-%m-%d %H:%M}"
            entry = replace(entry, cause=f"{entry.cause} (shelved until {until})", is_silenced=True)
        entry = replace(entry, acknowledged_by=record.acknowledged_by if record.is_active else "")
        return Item(entry, None if record.acknowledged else self._acknowledge)

    async def _acknowledge(self, caller: Caller, comment: str) -> None:
        """From the attention list, whose command is the gateway's and not this instrument's."""
        async with self._changing:
            if closed_for := self._dispatcher.closed_for:
                raise Failure(Cause.OFFLINE, f"{closed_for}; nothing was done")
            await self._change(acknowledged=True, acknowledged_by=caller.user, **self._notes(caller.user, comment))

    async def _enable(self, ticket: Ticket, enabled: bool) -> None:
        async with self._changing:
            if self.record.value.enabled == enabled:
                cause = Cause.ALREADY_ENABLED if enabled else Cause.ALREADY_DISABLED
                raise Failure(cause, f"it is {'enabled' if enabled else 'disabled'} already")
            await self._change(enabled=enabled)

    async def _comment(self, ticket: Ticket, revision: str, comment: str, acknowledge: bool) -> None:
        async with self._changing:
            now = self._require_enabled()
            if revision != now.revision:
                raise Failure(Cause.STALE_EVENT, "that is not the alarm's latest event")
            if acknowledge and now.acknowledged:
                raise Failure(Cause.ALREADY_ACKNOWLEDGED, "it is acknowledged already")
            changes = {"acknowledged": True, "acknowledged_by": ticket.caller.user} if acknowledge else {}
            await self._change(**changes, **self._notes(ticket.caller.user, comment))

    async def _shelve(self, ticket: Ticket, seconds: float | None) -> None:
        """With no time, it lasts until the alarm next ends."""
        async with self._changing:
            now, is_once = self._require_enabled(), seconds is None
            if seconds is not None and not 0 < seconds <= LONGEST_SHELVING:
                raise Failure(Cause.SHELVING_TIME, "an alarm can be shelved for up to 7 days")
            if now.shelved_until and now.is_shelved_once == is_once:
                raise Failure(Cause.ALREADY_SHELVED, "it is shelved already")
            until = self._clock.date() + timedelta(seconds=seconds or LONGEST_SHELVING)
            await self._change(shelved_until=until, is_shelved_once=is_once)

    async def _unshelve(self, ticket: Ticket) -> None:
        async with self._changing:
            if not self._require_enabled().shelved_until:
                raise Failure(Cause.NOT_SHELVED, "it is not shelved")
            await self._change(shelved_until=None, is_shelved_once=False)

    def _require_enabled(self) -> R:
        if not self.record.value.enabled:
            raise Failure(Cause.DISABLED, "the alarm is disabled")
        return self.record.value

    def _notes(self, user: str, comment: str) -> dict[str, Any]:
        notes = {"comment": checked_comment(comment), "commented_by": user, "commented_at": self._clock.date()}
        return notes if comment else {}


def checked_comment(comment: str) -> str:
    if len(comment) > MAX_COMMENT_CHARACTERS:
        raise Failure(Cause.OUT_OF_RANGE, f"a comment has up to {MAX_COMMENT_CHARACTERS:,} characters")
    return comment
