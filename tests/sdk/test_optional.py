import anyio
import pytest

from labgate.sdk import Busy, LineLink, NoReply, OptionalQuestions, Refused, Setup


class Asked:
    """Each outcome of the question is given in turn. Signs of life are noted as "alive"."""

    def __init__(self, *outcomes, is_alive=True):
        self.outcomes, self.is_alive, self.sent = list(outcomes), is_alive, []
        self._questions = OptionalQuestions(LineLink(None, Setup()), self._sign_of_life)

    async def __call__(self, key="a"):
        async def question():
            self.sent.append(key)
            if isinstance(outcome := self.outcomes.pop(0), type):
                raise outcome
            return outcome

        return await self._questions.ask(key, question)

    async def _sign_of_life(self):
        self.sent.append("alive")
        if not self.is_alive:
            raise NoReply


async def test_one_lost_reply_is_no_lack_and_after_an_answer_silence_is_a_fault():
    ask = Asked(NoReply, 1, NoReply)
    assert await ask() == 1
    with pytest.raises(NoReply):
        await ask()


async def test_a_dead_link_says_nothing_of_the_model():
    ask = Asked(NoReply, 1, is_alive=False)
    with pytest.raises(NoReply):
        await ask()
    assert await ask() == 1


async def test_a_refusal_is_asked_again_and_busy_is_no_lack():
    ask = Asked(Refused, Busy, 1)
    assert await ask() is None
    with pytest.raises(Busy):
        await ask()
    assert await ask() == 1


async def test_silent_questions_are_tried_again_one_at_a_time(monkeypatch):
    now = 0
    monkeypatch.setattr(anyio, "current_time", lambda: now)
    ask = Asked(*[NoReply] * 5, 2)
    assert [await ask(key) for key in "abab"] == [None] * 4
    assert ask.sent == ["a", "alive"] * 2 + ["b", "alive"] * 2
    now = 60
    assert [await ask(key) for key in "ab"] == [None] * 2 and ask.sent[8:] == ["a", "alive"]
    now = 65
    assert [await ask(key) for key in "ab"] == [None, 2]
