import asyncio
from contextlib import nullcontext

import anyio
import pytest

from labgate.sdk import LineLink, NoReply, Refused
from labgate.sdk.errors import LinkDown
from labgate.sdk.framing import MAX_FRAME
from labgate.sdk.link import Setup


class FarEnd:
    """Answers every write with `reply`, and keeps all that the link does."""

    def __init__(self):
        self.reply = b""
        self.written, self.frames, self.fragments = [], [], []
        self.link = LineLink(self, Setup())
        self.link.listener, self.link.on_fragment = self.frames.append, self.fragments.append

    async def write(self, data):
        self.written.append(data)
        asyncio.get_running_loop().call_soon(self.link.feed, self.reply)

    def exclusive(self):
        return nullcontext()


@pytest.fixture
def end():
    return FarEnd()


def reply(frame):
    return frame if frame.startswith("reply") else None


def test_frames_are_whole_unstripped_and_latin_1(end):
    for byte in b" 1 \xb5g \r\n\r\nsecond\nunfinished":
        end.link.feed(bytes([byte]))
    assert end.frames == [" 1 µg ", "second"]


def test_flow_control_bytes_are_dropped(end):
    end.link.feed(b"\x1112\x13.5\r\x11\n")
    assert end.frames == ["12.5"]


def test_longest_frame_passes(end):
    end.link.feed(b"x" * MAX_FRAME + b"\r\n")
    assert end.frames == ["x" * MAX_FRAME]


def test_over_long_line_is_a_fragment(end):
    end.link.feed(b"x" * (MAX_FRAME + 1) + b"\r\nnext\r\n")
    assert (end.frames, end.fragments) == (["next"], ["x" * (MAX_FRAME + 1)])


def test_tail_of_an_over_long_line_is_no_frame(end):
    for _ in range(3):
        end.link.feed(b"x" * (MAX_FRAME + 1))
    assert len(end.fragments) == 3
    end.link.feed(b"tail\r\nnext\r\n")
    assert end.frames == ["next"]


def test_dropped_fragment_does_not_join_the_next_frame(end):
    end.link.feed(b"12")
    end.link.drop_fragment()
    end.link.feed(b"34\r\n")
    assert (end.frames, end.fragments) == (["34"], ["12"])


def test_skip_frame_skips_one(end):
    end.link.skip_frame()
    end.link.feed(b"tail\r\nnext\r\n")
    assert end.frames == ["next"]


@pytest.mark.parametrize("command", ["T\rZ", "T\nZ"])
async def test_command_cannot_hold_a_second_one(end, command):
    with pytest.raises(ValueError, match="line break"):
        await end.link.send(command)
    assert end.written == []


async def test_ask_claims_only_its_first_reply(end):
    end.reply = b"before\r\nreply 1\r\nreply 2\r\n"
    assert await end.link.ask("Q", reply) == "reply 1"
    assert (end.written, end.frames) == ([b"Q\r\n"], ["before", "reply 2"])


async def test_ask_takes_a_false_answer(end):
    end.reply = b"0\r\n"
    assert await end.link.ask("Q", int) == 0


async def test_prompt_leaves_its_reply_to_the_listener(end):
    end.reply = b"before\r\nreply\r\n"
    await end.link.prompt("Q", reply)
    assert end.frames == ["before", "reply"]


async def test_prompt_waits_on_while_its_condition_is_false(end):
    end.reply = b"other\r\n"
    with pytest.raises(NoReply):
        await end.link.prompt("Q", lambda frame: False, timeout=0.01)


async def test_prompt_with_no_command_sends_nothing(end):
    with pytest.raises(NoReply, match="silent"):
        await end.link.prompt(None, reply, timeout=0.01)
    assert end.written == []


async def test_timeout_sends_once_and_a_late_reply_answers_nothing(end):
    with pytest.raises(NoReply, match=r"no reply to 'Q' in 0\.01 s"):
        await end.link.ask("Q", reply, timeout=0.01)
    end.link.feed(b"reply\r\n")
    assert (end.written, end.frames) == ([b"Q\r\n"], ["reply"])


async def test_timeout_covers_a_write_that_blocks(end):
    end.write = lambda data: anyio.sleep_forever()
    with pytest.raises(NoReply):
        await end.link.ask("Q", reply, timeout=0.01)


async def test_cancelled_question_claims_nothing(end):
    with anyio.move_on_after(0):
        await end.link.ask("Q", reply)
    end.link.feed(b"reply\r\n")
    assert end.frames == ["reply"]


async def test_what_accept_raises_reaches_the_asker(end):
    def refuse(frame):
        raise Refused(frame)

    end.reply = b"no\r\n"
    with pytest.raises(Refused, match="no"):
        await end.link.ask("Q", refuse)
    assert end.frames == []


async def test_fail_ends_the_open_question(end):
    asyncio.get_running_loop().call_soon(end.link.fail, LinkDown("unplugged"))
    with pytest.raises(LinkDown):
        await end.link.ask("Q", reply)
