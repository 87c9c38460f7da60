"""Keeps a reply that comes twice from answering the next question, where replies do not name their questions."""

import math
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import anyio

R = TypeVar("R")

TRUSTED_FOR = 5.0
"""How long two questions may go on having one answer before that is checked again."""
WARY_FOR = 5.0
"""How long every reply is checked after a reply too many has come."""
LEAST_WAIT, LONGEST_WAIT, MOST_WAITS = 0.05, 1.0, 4


class _Exchange(NamedTuple):
    question: Hashable
    reply: object
    form: Hashable


class Repeats(Generic[R]):
    """A reply that equals the one before it may be a copy, and then the true one may still come, for the next question.

    Either is believed if it says what its question was last answered, so steady values cost nothing. Otherwise the line
    is cleared, and the question asked again. Questions of one `form` have replies that can pass for each other.
    """

    def __init__(self) -> None:
        self._previous: _Exchange | None = None
        self._latest: dict[Hashable, _Exchange] = {}
        """By form."""
        self._known: dict[Hashable, tuple[R, float]] = {}
        """For each question, the last reply that was no copy, and when it came."""
        self._owed: _Exchange | None = None
        """The latest exchange, if its true reply may still come."""
        self._strays = 0
        self._heard_at = self._wary_until = self._lateness = 0.0

    async def answer(
        self,
        question: Hashable,
        ask: Callable[[], Awaitable[R]],
        slowest: float,
        form: Hashable = None,
        fence: Callable[[], Awaitable[bool]] | None = None,
    ) -> R:
        """`fence` gets a reply of another form, if it can, which comes after all that are owed. Else time must tell."""
        strays, reply = self._strays, await ask()
        is_copy = any(each.reply == reply for each in self._others(question, form))
        is_doubtful = self._doubts(question, reply, form, is_copy)
        self.note(question, reply, form)
        if is_doubtful:
            self._owed = self._previous
        if self._owed and self._strays > strays:
            self.hear_stray()
        elif not is_doubtful:
            if not is_copy:
                self._known[question] = reply, self._heard_at
            return reply

        is_fenced = bool(fence and await fence())
        if not is_fenced:
            await self._let_pass(2 * max(slowest, self._lateness) + LEAST_WAIT)
        first, reply, is_unheard = reply, await ask(), self._strays == strays
        self.note(question, reply, form)
        if is_copy and reply != first and is_unheard and not is_fenced:
            await self._let_pass(LONGEST_WAIT)  # This may have been the late answer to the first asking.
        self._known[question], self._owed = (reply, self._heard_at), None
        return reply

    def note(self, question: Hashable, reply: R, form: Hashable = None) -> None:
        """For each reply that is taken without `answer`."""
        is_repeat = any(each and each.reply == reply for each in (self._previous, self._latest.get(form)))
        self._previous = self._latest[form] = _Exchange(question, reply, form)
        self._owed = self._previous if is_repeat or (self._owed and self._owed.question == question) else None
        self._heard_at = time.monotonic()

    def hear_stray(self) -> None:
        """A reply has come that no question took. After a possible copy, that shows a line which makes them."""
        now = time.monotonic()
        self._strays += 1
        if self._owed or now < self._wary_until:
            self._lateness = max(self._lateness if now < self._wary_until else 0, now - self._heard_at)
            self._heard_at, self._wary_until = now, now + WARY_FOR

    @property
    def calm_for(self) -> float:
        return time.monotonic() - self._wary_until if self._wary_until else math.inf

    def forget(self) -> None:
        """Any answer may have changed, as after a write."""
        self._known.clear()

    def _others(self, question: Hashable, form: Hashable) -> list[_Exchange]:
        return [each for each in (self._previous, self._latest.get(form)) if each and each.question != question]

    def _doubts(self, question: Hashable, reply: R, form: Hashable, is_copy: bool) -> bool:
        now, (known, known_at) = time.monotonic(), self._known.get(question, (None, 0))
        if now < self._wary_until:
            return is_copy or any(each.form == form for each in self._others(question, form))
        if is_copy:
            return reply != known or now - known_at > TRUSTED_FOR
        return reply != known and self._owed is not None and self._owed.form == form and self._owed.question != question

    async def _let_pass(self, quiet: float) -> None:
        for _ in range(MOST_WAITS):
            if (left := self._heard_at + min(quiet, LONGEST_WAIT) - time.monotonic()) > 0:
                await anyio.sleep(left)
