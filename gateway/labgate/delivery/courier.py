"""Takes the results to one destination, in order, for as long as that takes."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

from labgate.config.delivery import DestinationConfig
from labgate.delivery.parcels import Target, Undelivered, pack
from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.caller import Caller
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Severity
from labgate.runtime.core.threads import on_own_thread
from labgate.store import StoreError, chain, deliveries
from labgate.store.deliveries import Position, SetAside

T = TypeVar("T")

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 10.0
HUNG_AFTER, LATE_AFTER = 5.0, 60.0
PAGE = 200
"""Results that are sifted in one query, which a client's read of the store may have to wait for."""
IN_DOUBT = "its run was going when the restored backup was made, and the destination may have its true result"


class Courier:
    def __init__(self, name: str, context: InstrumentContext, position: Position, set_aside: list[SetAside]) -> None:
        self.name, self._position = name, position
        self.config: DestinationConfig | None = None
        """None while it is stopped."""
        self.waiting: deque[tuple[int, float]] = deque()
        """The seq of each result, and since when it has waited."""
        self._context, self._store = context, context.store
        self._set_aside = {each.seq: each for each in set_aside}
        self._saved: Position | None = None
        self._unsaved: dict[int, SetAside | None] = {}
        """Changes to `_set_aside` that the store lacks. None is a removal."""
        self._sifted = position.seq
        """Each result up to this seq is in `waiting`, is dealt with, or is not for this destination."""
        self._trouble: Undelivered | None = None
        self._trouble_since: datetime | None = None
        self._busy_since: float | None = None
        self._stored, self._work, self._stopped = anyio.Event(), anyio.Event(), anyio.Event()
        self._scope = anyio.CancelScope()

    def start(self, tasks: TaskGroup, config: DestinationConfig) -> None:
        self.config, self._scope, self._stopped = config, anyio.CancelScope(), anyio.Event()
        self.waiting.clear()
        self._sifted = self._position.seq
        tasks.start_soon(self._run, config)

    async def stop(self) -> None:
        """It does not wait for the destination. What was under way is sent again."""
        if self.config:
            self._scope.cancel()
            await self._stopped.wait()
            self.config = None

    def rewind(self, seq: int) -> None:
        """Call it only while the courier is stopped, and after the store has that position."""
        self._position, self._saved = replace(self._position, seq=seq), None

    @property
    def is_in_trouble(self) -> bool:
        return self._trouble is not None

    def note_result(self) -> None:
        self._stored.set()

    def items(self) -> Iterator[Item]:
        if entry := self._behind():
            yield Item(entry)
        if self._set_aside:
            first, count = self._set_aside[min(self._set_aside)], len(self._set_aside)
            which = "1 result was set aside:" if count == 1 else f"{count} results were set aside. The first is"
            cause = f"for the destination {self.name}, {which} {first.run_id} (seq {first.seq}), since {first.reason}"
            remedy = f"Correct that and use `labgate deliver replay` with --after {first.seq - 1}, or acknowledge this"
            entry = Entry("set-aside", "", Severity.WARNING, cause, remedy, self.name, means_harm=True)
            yield Item(entry, self._forget_set_aside)

    def _behind(self) -> Entry | None:
        now, count = time.monotonic(), len(self.waiting)
        if self._busy_since and now - self._busy_since > HUNG_AFTER and not self._trouble:
            cause, remedy = "it does not answer", "Check the share or the receiver"
        elif self._trouble:
            cause, remedy = self._trouble.cause, self._trouble.remedy
        elif count and now - self.waiting[0][1] > LATE_AFTER:
            cause, remedy = "it takes them slowly", "Check the share or the receiver if this lasts"
        else:
            return None
        state = f"is behind by {count} result{'s' * (count != 1)}" if count else "cannot be used"
        entry = Entry("delivery", "", Severity.WARNING, f"the destination {self.name} {state}: {cause}", remedy)
        return replace(entry, subject=self.name, means_harm=bool(count), since=self._trouble_since, may_pass=True)

    async def _run(self, config: DestinationConfig) -> None:
        with self._scope:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._keep_sifting, config)
                await self._keep_delivering(config)
        self._stopped.set()

    async def _keep_sifting(self, config: DestinationConfig) -> None:
        """A task of its own, so that the backlog is known while the destination hangs."""
        while True:
            self._stored = anyio.Event()
            try:
                last = await self._store.read(chain.length, "results")
                while self._sifted < last:
                    until = min(last, self._sifted + PAGE)
                    found = await self._store.read(deliveries.wanted, self._sifted, until, *config.choices)
                    self.waiting.extend((seq, time.monotonic()) for seq in found)
                    self._sifted = until
                    self._work.set()
            except StoreError:  # The store has an entry of its own in the attention list.
                await anyio.sleep(LONGEST_PAUSE)
            else:
                await self._stored.wait()

    async def _keep_delivering(self, config: DestinationConfig) -> None:
        target: Target | None = None
        pause = FIRST_PAUSE
        while True:
            self._work = anyio.Event()
            try:
                target = target or await self._apart(lambda: target_for(config))
                await self._deliver_some(target, with_files=config.format == "files")
            except Exception as error:
                trouble = self._note_trouble(error)
                await self.save()
                await anyio.sleep(max(pause, trouble.wait))
                pause = min(2 * pause, LONGEST_PAUSE)
                continue
            if self._trouble:
                log.info("the destination %s works again", self.name)
            self._trouble, self._trouble_since, pause = None, None, FIRST_PAUSE
            is_saved = await self.save()
            if not self.waiting:
                with anyio.move_on_after(None if is_saved else LONGEST_PAUSE):
                    await self._work.wait()

    async def _deliver_some(self, target: Target, with_files: bool) -> None:
        position = self._position
        self._position, news = await self._apart(lambda: target.find(position))
        if news:
            log.warning("%s: %s", self.name, news)
            remedy = "Use `labgate deliver replay` for those that the importer has not had"
            self._context.attention.remember(Entry("hidden", "", Severity.WARNING, news, remedy, self.name, True))
        if self.waiting:
            # One at a time in trouble, or the start of a batch would be repeated at each attempt.
            seqs = [seq for seq, _ in islice(self.waiting, 1 if self._trouble else target.batch)]
            parcels = await self._store.read(pack, seqs, with_files)
            # One that is set aside comes again only with a replay, which is a person's decision.
            refused = {
                it.result.seq: IN_DOUBT for it in parcels if it.is_in_doubt and it.result.seq not in self._set_aside
            }
            refused |= await self._apart(lambda: target.send([it for it in parcels if it.result.seq not in refused]))
            for result in (each.result for each in parcels):
                self.waiting.popleft()
                self._note_sent(result.seq, result.start.id, refused.get(result.seq))
        if not self.waiting:
            self._position = replace(self._position, seq=self._sifted)

    def _note_sent(self, seq: int, run_id: str, refusal: str | None) -> None:
        self._position = replace(self._position, seq=seq)
        if refusal:
            log.warning("%s (seq %d) is set aside for the destination %s, since %s", run_id, seq, self.name, refusal)
            self._set_aside[seq] = self._unsaved[seq] = SetAside(seq, run_id, refusal)
            return
        self._position = replace(self._position, delivered_at=self._context.clock.date())
        if self._set_aside.pop(seq, None):
            self._unsaved[seq] = None

    def _note_trouble(self, error: Exception) -> Undelivered:
        if isinstance(error, Undelivered | StoreError):
            trouble, bug = Undelivered(error.cause, error.remedy, getattr(error, "wait", 0)), None
        else:
            trouble, bug = Undelivered(f"a bug in labgate ({type(error).__name__})", "The log has the details"), error
        if not self._trouble or self._trouble.cause != trouble.cause:
            log.warning(
                "the destination %s cannot be used: %s. %s", self.name, trouble.cause, trouble.remedy, exc_info=bug
            )
        self._trouble, self._trouble_since = trouble, self._trouble_since or self._context.clock.date()
        return trouble

    async def save(self) -> bool:
        """A full store holds up no delivery. A restart then repeats what was sent meanwhile."""
        position, changes = self._position, self._unsaved.copy()
        if position != self._saved or changes:
            try:
                await self._store.write(deliveries.advance, self.name, position, changes)
            except StoreError:
                return False
            self._saved = position
            # What has changed during the write is still to be saved.
            self._unsaved = dict(self._unsaved.items() - changes.items())
        return True

    async def _forget_set_aside(self, caller: Caller, comment: str) -> None:
        self._unsaved |= dict.fromkeys(self._set_aside)
        self._set_aside.clear()
        await self.save()

    async def _apart(self, work: Callable[[], T]) -> T:
        """On a thread, and timed so that a destination that hangs is noticed."""
        self._busy_since = time.monotonic()
        try:
            return await on_own_thread(work)
        finally:
            self._busy_since = None


def target_for(config: DestinationConfig) -> Target:
    if config.webhook:
        from labgate.delivery.webhook import Webhook

        return Webhook(config.webhook, config)
    from labgate.delivery.folder import Folder

    assert config.folder
    return Folder(config.folder, config)
