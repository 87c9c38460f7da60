"""Questions that only some models of an instrument know."""

from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from typing import TypeVar

from labgate.sdk.errors import Busy, NoReply, Refused
from labgate.sdk.link import LineLink
from labgate.sdk.waiting import Recheck

T = TypeVar("T")

ASK_AGAIN_AFTER = 60.0
BETWEEN_RETRIES = 5.0
"""Each silence holds the line, so they must not all fall into one poll."""


class OptionalQuestions:
    """Tells a model that lacks a question from a reply that was lost, and spares later polls the wait."""

    def __init__(self, link: LineLink, sign_of_life: Callable[[], Awaitable[object]]) -> None:
        """`sign_of_life` asks something that every model answers, and passes over a late reply."""
        self._link, self._sign_of_life = link, sign_of_life
        self._answered: set[Hashable] = set()
        self._silent: dict[Hashable, Recheck] = {}
        self._retry = Recheck(BETWEEN_RETRIES)

    async def ask(self, key: Hashable, question: Callable[[], Awaitable[T]]) -> T | None:
        """None if it is refused, or passed over twice. Once it has been answered, silence is NoReply."""
        try:
            return await (question() if key in self._answered else self._try(key, question))
        except Busy:
            raise
        except Refused:
            return None

    async def _try(self, key: Hashable, question: Callable[[], Awaitable[T]]) -> T | None:
        silence = self._silent.get(key)
        if silence and not (silence.is_due() and self._retry.is_due()):
            return None
        for _ in range(1 if silence else 2):
            with suppress(NoReply):
                answer = await self._briefly(question)
                self._answered.add(key)
                return answer
            with suppress(Refused):
                await self._sign_of_life()
        self._silent.setdefault(key, Recheck(ASK_AGAIN_AFTER)).done()
        self._retry.done()
        return None

    async def _briefly(self, question: Callable[[], Awaitable[T]]) -> T:
        link, usual = self._link, self._link.timeout
        link.timeout = link.brief_timeout
        try:
            return await question()
        finally:
            link.timeout = usual
