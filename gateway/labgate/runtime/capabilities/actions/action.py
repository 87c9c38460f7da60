"""One action of one instrument: its arguments are checked, it is started once, and it is followed to its end."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Protocol

from labgate.links import Priority
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.templates import property_value
from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.wire import Check
from labgate.sdk import Action, Argument, Garbled, LineLink, NoReply, Polling, typed_value
from labgate.store.records import KeyValue
from labgate.yamlfile.documents import suggest

ASK_EVERY = 0.2

Arguments = Mapping[str, Decimal | str]


class Owing(Protocol):
    """Keeps a stop in the store, and sends it late if a crash or a lost link prevents it now."""

    async def arm(self, switch_offs: Sequence[str], setpoints: tuple[()]) -> None: ...

    def conclude(self, is_complete: bool, unanswered: tuple[()]) -> None: ...


class ActionControl:
    def __init__(self, name: str, connection: Connection) -> None:
        kind = connection.config.capabilities[name]
        assert issubclass(kind, Action)
        self.name, self.kind, self._connection = name, kind, connection
        self.can_stop, self.timeout = kind.offers("stop"), kind.timeout
        self.may_be_going = False
        """From just before it is started until its end is seen."""
        self.owing: Owing | None = None

    def checked(self, properties: Sequence[KeyValue]) -> Arguments:
        """Raises Failure."""
        arguments = self.kind.arguments.items()
        return {key: argument_value(key, each, property_value(properties, key)) for key, each in arguments}

    async def require_support(self) -> None:
        """Raises Failure."""
        if self.kind.offers("require_support"):
            async with self._connection.command(only_reads=True):
                await self._connection.driver.capability(self.name).require_support()

    async def start(
        self, arguments: Arguments, check: Check | None = None, priority: Priority = Priority.COMMAND
    ) -> Action[LineLink]:
        """Raises Failure."""
        self.may_be_going = False
        try:
            async with self._connection.command(priority=priority, check=check):
                action: Action[LineLink] = self._connection.driver.capability(self.name)
                self.may_be_going = True
                await action.start(arguments)
        except Failure as failure:
            self.may_be_going &= failure.cause is Cause.OUTCOME_UNKNOWN
            raise
        return action

    async def carry_out(
        self, arguments: Arguments, check: Check | None = None, priority: Priority = Priority.COMMAND
    ) -> None:
        """Returns when the instrument is done. Raises Failure, and leaves it to the caller to `stop` it."""
        self._connection.actions_awaited += 1
        try:
            action = await self.start(arguments, check, priority)
            async for _ in Polling(self.timeout, ASK_EVERY):
                if await self._is_done(action):
                    self.may_be_going = False
                    return
        finally:
            self._connection.actions_awaited -= 1
        raise Failure(Cause.OUTCOME_UNKNOWN, f"{self.name} was not done after {self.timeout:g} s")

    async def stop(self, check: Check | None = None) -> None:
        """Raises Failure. It sends nothing unless the action may be going."""
        if not self.may_be_going:
            return
        if not self.can_stop:
            raise Failure(Cause.UNSUPPORTED, f"the instrument has no command that stops {self.name}")
        self.may_be_going = False  # One try only, since a lost reply does not show that it was not obeyed.
        try:
            async with self._connection.command(priority=Priority.SAFETY, check=check):
                await self._connection.driver.capability(self.name).stop()
        except Failure as failure:
            self.may_be_going = failure.cause is not Cause.OUTCOME_UNKNOWN
            raise

    async def _is_done(self, action: Action[LineLink]) -> bool:
        try:
            async with self._connection.command(only_reads=True):
                if self._connection.driver.capability(self.name) is not action:
                    raise Failure(Cause.OFFLINE, "the link was lost meanwhile, so its outcome is not known")
                return bool(await action.is_done())
        except Failure as failure:
            if failure.cause is not Cause.BUSY and not isinstance(failure.__cause__, NoReply | Garbled):
                raise
        return False


def argument_value(key: str, argument: Argument, text: str | None) -> Decimal | str:
    if not text:
        if argument.default is None:
            raise Failure(Cause.BAD_ARGUMENT, f"give the property {key}")
        return argument.default
    if argument.choices:
        if choice := next((each for each in argument.choices if each.lower() == text.lower()), None):
            return choice
        raise Failure(Cause.BAD_ARGUMENT, f"{key} cannot be {text[:40]!r}; {suggest(text[:40], argument.choices)}")
    try:
        number = typed_value(text[:200], argument.unit)
    except ValueError as error:
        raise Failure(Cause.BAD_ARGUMENT, f"{key}: {error}") from None
    if argument.limits and not Decimal(str(argument.limits[0])) <= number <= Decimal(str(argument.limits[1])):
        span = f"{argument.limits[0]} to {argument.limits[1]} {argument.unit}".rstrip()
        raise Failure(Cause.OUT_OF_RANGE, f"{key} takes {span}, not {number}")
    return number
