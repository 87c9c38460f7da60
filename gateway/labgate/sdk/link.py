"""A driver's end of the cable: text frames out, text frames in, and deadlines."""

import asyncio
import math
import re
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar, Literal, Protocol, TypeVar

import anyio
from pydantic import BaseModel, ConfigDict

from labgate.sdk.errors import Garbled, Interrupted, LinkDown, NoReply, Refused
from labgate.sdk.framing import MAX_FRAME, Counted, Delimited
from labgate.sdk.inbox import Inbox

T = TypeVar("T")

BRIEFLY = 0.4
"""The least time that an optional question waits for its answer."""
PRINTING_FOR, LONGEST_PRINTOUT = 0.5, 60.0
"""A printout is taken to go on until it has paused for the first, and holds up a question for at most the second."""
LEAST_PATIENCE, PATIENCE_IF_NEVER_HEARD = 0.1, 0.2
"""The short timeouts of an instrument on a bus, after it has missed a reply."""
FULL_PATIENCE_EVERY = 12
"""After so many misses it gets its whole timeout once, since it may only be slow."""
_NUMBER = r"[-+]?(?:[0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})(?:[eE][-+]?[0-9]{1,2})?"
_NOISE = re.compile(r"[\x00\x7f-\xff]")
_FLOW_CONTROL = b"\x11\x13"


@dataclass(frozen=True)
class Line:
    """Serial settings. `framing` is data bits, parity and stop bits."""

    baud: int = 9600
    framing: str = "8N1"
    flow: Literal["none", "xonxoff", "rtscts"] = "none"

    def __str__(self) -> str:
        return f"{self.baud} {self.framing}, flow {self.flow}"


class Options(BaseModel):
    """Subclass this to give a driver typed `options` in the mapping file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Setup:
    """The part of an instrument's mapping entry that its driver may need."""

    address: Any = None
    """One of the driver's `addresses`."""
    serial_number: str | None = None
    settle_timeout: float = 15.0
    options: Any = field(default_factory=Options)
    line: Line = field(default_factory=Line)
    modbus_tcp: bool = False
    gap: float = 0
    """The least seconds between two requests, which the link keeps to by itself."""
    prints: bool = False
    """With `acquire: print` the gateway judges each printout as a whole, so a driver holds no weight back."""
    replies_can_repeat: bool = True
    """False in a transcript, where the link sends no requests of its own to tell a reply from a copy."""


class Enquiry(bytes):
    """A request that is known to change nothing, so a command that has sent only these can still be refused."""


class Wire(Protocol):
    """Carries bytes to the instrument. Whoever owns it hands incoming bytes to `LineLink.feed`."""

    @property
    def is_shared(self) -> bool: ...

    async def write(self, data: bytes) -> None: ...

    async def drain(self) -> None:
        """Waits until a serial port has sent all that was written."""

    def exclusive(self) -> AbstractAsyncContextManager[None]:
        """Keeps other instruments on the same bus quiet for one exchange."""


@dataclass(slots=True)
class _Question:
    accept: Callable[[str], Any]
    claims: bool
    is_long: bool = False
    answer: Any = None
    settled: asyncio.Future[None] = field(default_factory=asyncio.Future)
    """The deadline cancels this. An answer that comes before the asker goes on still counts."""


class LineLink:
    """Frames that end in a terminator. Subclass it to change the settings below, or `wrap` and `split`.

    Frames are Latin-1, so each character is one byte. A frame that no question claims goes to `listener`.
    """

    terminator = "\r\n"
    reply_end = ""
    """The character that ends a reply, if it is not the terminator's last."""
    framing: Delimited | Counted | None = None
    """Where a reply ends, if it is not a line."""
    silence = 0.0
    """Seconds without a byte that end a reply which has no end of its own."""
    timeout = 1.0
    gap = 0.0
    """Seconds of silence that the instrument needs before a command."""
    pause = 0.0
    """Seconds that it needs after a command that has no reply."""
    expects_echo = False
    """It passes over commands that come back, so the health does not blame an echo."""
    bus: ClassVar[str] = ""
    """Instruments of different drivers can share a port only if this names the same protocol."""

    def __init__(self, wire: Wire, setup: Setup) -> None:
        self.setup = setup
        self.listener: Callable[[str], None] = lambda frame: None
        self.on_fragment: Callable[[str], None] = lambda fragment: None
        self.on_long_wait: Callable[[float], None] = lambda seconds: None
        self.is_waiting_long = False
        self.inbox: Inbox | None = None
        self.is_urgent = self.has_cut_in = False
        """A Stop does not wait for a printout to end. If it has cut in, a line of that may pass for its reply."""
        self.arrived = 0.0
        """When the latest bytes came, in seconds since the epoch."""
        self.cycle_began = math.inf
        """While the gateway polls: a reply from this time on may serve every value that it holds."""
        self._wire = wire
        self._buffer = b""
        self._headless = False
        self._line = b""
        """With an inbox: the bytes of the line that is coming while a question is open."""
        self._active_at = time.monotonic()
        self._answered_at = -math.inf
        self._question: _Question | None = None
        self._ready_at = self._slowest = 0.0
        self._requested_at = -math.inf
        self._misses = 0
        self._must_give_way = False
        self._silence_timer: asyncio.TimerHandle | None = None

    def wrap(self, command: str) -> bytes:
        """The bytes that carry one command."""
        if "\r" in command or "\n" in command:
            raise ValueError(f"a command cannot hold a line break: {command!r}")
        return (command + self.terminator).encode("latin-1")

    def split(self, received: bytes) -> tuple[list[str], bytes]:
        """The complete frames in `received`, and the bytes that are left over."""
        if self.framing:
            return self.framing.split(received)
        *lines, rest = received.translate(None, _FLOW_CONTROL).split((self.reply_end or self.terminator[-1]).encode())
        return [line.decode("latin-1").strip("\r\n") for line in lines], rest

    async def send(self, command: str) -> None:
        """Sends a command that has no reply."""
        async with self._wire.exclusive():
            await self._pace()
            with anyio.move_on_after(self.timeout) as waiting:
                await self._write_request(command)
        self._ready_at = time.monotonic() + self.pause
        if waiting.cancelled_caught:
            raise NoReply(f"the port did not take {command!r} in {self.timeout:g} s")

    async def send_bytes(self, data: bytes, timeout: float) -> None:
        """Sends part of a file as it is. Raises NoReply if flow control holds it back for longer than `timeout`."""
        if self.inbox and self.inbox.is_closed:  # The port may be open again, for another conversation.
            raise LinkDown("the port has been closed")
        with anyio.move_on_after(timeout) as waiting:
            await self._wire.write(data)
            await self._wire.drain()
        if waiting.cancelled_caught:
            raise NoReply(f"the instrument took no data for {timeout:g} s")

    async def ask(self, command: str, accept: Callable[[str], T | None], *, timeout: float | None = None) -> T:
        """Sends a command once. Returns the first result of `accept`, on the frames that follow, that is not None.

        What `accept` raises is raised here. Raises NoReply if nothing is accepted in time.
        """
        answer: T = await self._exchange(command, _Question(accept, claims=True), timeout)
        return answer

    async def ask_patiently(self, command: str | None, accept: Callable[[str], T | None], timeout: float) -> T:
        """Like `ask`, for a reply that may take minutes. A Stop goes first: that ends the wait with NoReply."""
        self.on_long_wait(timeout)
        self.is_waiting_long = True
        try:
            answer: T = await self._exchange(command, _Question(accept, claims=True, is_long=True), timeout)
        finally:
            self.is_waiting_long = self._must_give_way = False
        return answer

    def give_way(self) -> None:
        """Ends a long wait, if there is one."""
        self._must_give_way = self.is_waiting_long
        if self.is_waiting_long:
            self.fail(Interrupted("the wait for its reply gave way to a Stop"))

    async def ask_optional(
        self, command: str, accept: Callable[[str], T | None], *, timeout: float | None = 0
    ) -> T | None:
        """Like `ask`, for a question that some models pass over in silence. Then it returns None.

        It waits for `brief_timeout` at least, or a slow instrument's late reply would answer the next question.
        With a `timeout` of None it waits as long as `ask` does.
        """
        if timeout is not None:
            timeout = max(timeout, self.brief_timeout)
        try:
            return await self.ask(command, accept, timeout=timeout)
        except NoReply:
            return None

    async def ask_number(self, command: str, reply: str = "{}") -> Decimal:
        """The number that stands in place of `{}` in the reply, with every digit. Any other reply is Garbled."""
        before, _, after = (re.escape(each).replace("\\ ", " *") for each in reply.partition("{}"))
        line = await self.ask(command, lambda frame: frame.strip() or None)
        match = re.fullmatch(rf"{before} *({_NUMBER}) *{after}", line)
        # What follows the number must not be read as its last digits.
        if match is None or (line[match.end(1) : match.end(1) + 1].isdigit()):
            raise Garbled(f"{command!r} was answered with {line!r}, where {reply!r} was expected")
        return Decimal(match[1])

    async def send_and_expect(self, command: str, reply: str) -> None:
        """Sends a command that is acknowledged with `reply`. Any other answer is a refusal, unless it is damaged."""
        await self.order(command, reply)

    async def order(self, command: str, reply: str) -> None:
        """The older name of `send_and_expect`. The work is done here, so that a link that overrides it sees both."""
        line = await self.ask(command, lambda frame: frame.strip() or None)
        if line != reply:
            raise self._unacknowledged(command, line)

    async def prompt(
        self, command: str | None, until: Callable[[str], object], *, timeout: float | None = None
    ) -> None:
        """Like `ask`, but the reply goes to the listener as if it had come unasked. With no command it only waits."""
        await self._exchange(command, _Question(lambda frame: until(frame) or None, claims=False), timeout)

    async def receive(self, silence: float | None = None) -> bytes:
        """For a capability that listens: the next bytes that no question takes, or none after that long a silence.

        Once the port is lost and all have been given, it raises an InstrumentError, which must be let pass.
        """
        return await self.open_inbox().get(silence)

    @property
    def received_at(self) -> float:
        """When the bytes came that `receive` has last given, in seconds since the epoch."""
        return self.open_inbox().received_at

    def has_missed_start(self) -> bool:
        """True once, if the first bytes came as the port opened. The tail of a line can look like a whole one."""
        inbox = self.open_inbox()
        missed, inbox.is_headless = inbox.is_headless, False
        return missed

    def open_inbox(self) -> Inbox:
        self.inbox = self.inbox or Inbox()
        return self.inbox

    @property
    def is_shared(self) -> bool:
        """Whether other instruments are on the same port."""
        return self._wire.is_shared

    @property
    def patience(self) -> float:
        """The time allowed for a reply. A dead instrument on a bus mostly gets less, since the others wait with it."""
        if self._misses % FULL_PATIENCE_EVERY and self._wire.is_shared:
            short = max(LEAST_PATIENCE, 1.5 * self._slowest) if self._slowest else PATIENCE_IF_NEVER_HEARD
            return min(self.timeout, short)
        return self.timeout

    @property
    def is_printing(self) -> bool:
        return self.inbox is not None and self.inbox.quiet_for < PRINTING_FOR

    @property
    def brief_timeout(self) -> float:
        """Ample for an answer from this instrument, by those that it has given."""
        return min(self.timeout, BRIEFLY + 2 * self._slowest) if self._slowest else self.timeout

    @property
    def quiet_for(self) -> float:
        """Seconds since the port opened or the last byte came."""
        return time.monotonic() - self._active_at

    @property
    def unanswered_for(self) -> float:
        """Seconds since a question was last answered."""
        return time.monotonic() - self._answered_at

    @property
    def undisturbed_for(self) -> float:
        """Seconds since replies that come twice have last slowed it down. It is negative while they still do."""
        return math.inf

    @property
    def fragment(self) -> str:
        """The unfinished frame, if there is one."""
        return self._buffer.decode("latin-1")

    def feed(self, data: bytes) -> None:
        self.arrived, self._active_at = time.time(), time.monotonic()
        if self.inbox is None:
            return self._gather(data)
        came = data
        # A printout may follow a reply at once, so the two are told apart line by line.
        while data and self._is_awaiting_reply:
            line = re.match(rb"[^\r\n]*[\r\n]?\n?", data)
            assert line
            data = data[line.end() :]
            self._line += line[0]
            if self.is_printing and not self._line.strip():
                self._pass_on_line()
            self._gather(line[0])
        data = came if self.has_cut_in else data
        return self.inbox.put(data) if data else None

    def _pass_on_line(self) -> None:
        """It is no reply, so it is of a printout that began as the question went out."""
        line, self._line = self._line, b""
        if line and self.inbox and not self.has_cut_in:
            self.inbox.put(line)

    @property
    def _is_awaiting_reply(self) -> bool:
        return self._question is not None

    def _gather(self, data: bytes) -> None:
        frames, self._buffer = self.split(self._buffer + data)
        if self.silence:
            self._await_silence(self.silence)
        self._hand_out(frames)

    def _await_silence(self, seconds: float, is_sure: bool = False) -> None:
        """It looks twice, since after a hold-up a timer runs before the bytes that came meanwhile are read."""

        def end() -> None:
            if not is_sure:
                self._await_silence(0.002, is_sure=True)
            else:
                self._end_fragment()

        if self._silence_timer:
            self._silence_timer.cancel()
        self._silence_timer = asyncio.get_running_loop().call_later(seconds, end) if self._buffer else None

    def _end_fragment(self) -> None:
        frame, self._buffer = self.fragment, b""
        self._hand_out([frame])

    def _hand_out(self, frames: list[str]) -> None:
        for frame in frames:
            if self._headless:
                self._headless = False
            elif len(frame) > MAX_FRAME:
                self.on_fragment(frame)
            elif frame and not self._offer(frame):
                self._pass_on_line()
                self.listener(frame)
            self._line = b""
        if len(self._buffer) > MAX_FRAME:
            self.drop_fragment()
            self.skip_frame()

    def skip_frame(self) -> None:
        """Discards the next frame, whose start was missed. The tail of a line can look like a whole one."""
        if self.inbox:
            self.inbox.is_headless = True
        else:
            self._headless = True

    def drop_fragment(self) -> None:
        """Forgets an unfinished frame, so that it cannot join the next one."""
        if self.fragment.strip():
            self.on_fragment(self.fragment)
        self._buffer, self._headless = b"", False

    def fail(self, error: Exception) -> None:
        """Ends the open question, if there is one, with `error`."""
        if self.inbox and not isinstance(error, NoReply):
            self.inbox.close(error if isinstance(error, LinkDown) else LinkDown(str(error)))
        if self._question:
            self._settle(self._question, error)

    async def _exchange(self, command: str | None, question: _Question, timeout: float | None) -> Any:
        seconds = self.patience if timeout is None else timeout
        async with self._wire.exclusive():
            await self._pace()
            if self._must_give_way:
                raise Interrupted(f"{command!r} gave way to a Stop")
            self._question, self._line, asked_at = question, b"", time.monotonic()
            try:
                with anyio.move_on_after(seconds):
                    if command is not None:
                        await self._write_request(command)
                    await question.settled
            finally:
                self._question = None
                if self.is_printing:
                    self._pass_on_line()
        self._misses = self._misses + 1 if question.answer is None else 0
        if self._misses:
            raise NoReply(f"no reply to {command!r} in {seconds:g} s" if command else f"silent for {seconds:g} s")
        self._answered_at = time.monotonic()
        if not question.is_long:
            self._slowest = max(self._slowest, self._answered_at - asked_at)
        if isinstance(question.answer, Exception):
            raise question.answer
        return question.answer

    async def _write_request(self, command: str) -> None:
        await self._wire.write(self.wrap(command))
        self._requested_at = time.monotonic()

    def _unacknowledged(self, command: str, line: str) -> Exception:
        """A refusal says that nothing was done, which an acknowledgement with noise in it does not."""
        return (Garbled if _NOISE.search(line) else Refused)(f"{command!r} was answered with {line!r}")

    async def _pace(self) -> None:
        if self.is_printing and self.is_urgent:
            self.has_cut_in = True
        elif self.is_printing:
            await self._let_print()
        earliest = max(self._ready_at, self._active_at + self.gap)
        if self.setup.gap:
            earliest = max(earliest, max(self._requested_at, self._answered_at) + self.setup.gap)
        if (wait := earliest - time.monotonic()) > 0:
            await anyio.sleep(wait + 0.001)  # The event loop counts whole milliseconds, and may wake early.

    async def _let_print(self) -> None:
        """A question in the middle of a printout would take the next line for its reply."""
        was_waiting_long, self.is_waiting_long = self.is_waiting_long, True
        try:
            with anyio.move_on_after(LONGEST_PRINTOUT):
                while self.is_printing and not self._must_give_way:
                    self.on_long_wait(PRINTING_FOR)
                    await anyio.sleep(PRINTING_FOR / 10)
            if self._must_give_way:
                raise Interrupted("the wait for a printout to end gave way to a Stop")
        finally:
            self.is_waiting_long, self._must_give_way = was_waiting_long, False

    def _offer(self, frame: str) -> bool:
        """Shows a frame to the open question. True if that takes it."""
        question = self._question
        if question is None:
            return False
        try:
            answer = question.accept(frame)
        except Exception as error:
            answer = error
        if answer is None:
            return False
        self._settle(question, answer)
        return question.claims

    def _settle(self, question: _Question, answer: object) -> None:
        self._question, question.answer = None, answer
        if not question.settled.done():
            question.settled.set_result(None)
