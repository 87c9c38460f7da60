"""The capabilities of instruments that give whole results or codes, mostly unasked."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import anyio

from labgate.sdk.actions import Action
from labgate.sdk.capability import Capability, L
from labgate.sdk.errors import LinkDown
from labgate.sdk.programs import Report
from labgate.sdk.readings import NoReading
from labgate.sdk.text import decode_text

MAX_RECORD = 1024 * 1024
USUAL_SILENCE = 2.0
LINE_BITS = 800
"""The bits of a long line. A device server may hand over whole lines, so at a low rate a pause comes before each."""
_NOTHING = b" \t\r\n\f\0\x11\x13"


@dataclass(frozen=True)
class Record:
    data: bytes
    """Exactly as it came."""
    values: Report = field(default_factory=dict)
    sample: str = ""
    problem: str = ""
    """Why it is no sound result. It is then stored as a failed one."""
    at: float | None = None
    """When it began to come, in seconds since the epoch. By default, when it had come."""
    part: str = ""
    """Of several records in one file: what tells this one from the others, also when the file has grown."""
    key: str = ""
    """For one that `listen` may give again, also after a restart. Of those with one key, only the first is stored."""


class Records(Action[L]):
    """Whole results. Write `read` for what comes unasked; or `start`, `is_done` and `fetch` for what must be asked."""

    timeout: ClassVar[float] = 3600.0
    silence: float | None = None
    """The seconds without a byte that end a record. By default 2, or 5 for a file."""
    pattern = "*"
    """On a `folder:` link, the names of the files that it takes."""

    def __init__(self, link: L) -> None:
        super().__init__(link)
        link.open_inbox()
        self.release_key: Callable[[str], Awaitable[None]] = lambda key: anyio.sleep(0)
        """Says that a stored record will not come again, so the next with its key is a new one."""

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        """The records that have ended, and the bytes that are left over. Together they are all that was received."""
        *pages, rest = received.split(b"\f")
        return [page + b"\f" for page in pages], rest

    def read(self, data: bytes) -> Sequence[Record]:
        """The results in one printout or file; none for a status line. It runs on a worker thread for a file."""
        return [Record(data, {"Text": decode_text(data)})]

    async def fetch(self) -> Record:
        """Optional. Asks for the result once `is_done`. If its `data` are empty, they are all that came meanwhile."""
        raise NotImplementedError

    async def listen(self) -> AsyncIterator[Record | NoReading]:
        """Runs while the port is open, and goes on after a `yield` only once that record is stored."""
        link, received, times = self.link, b"", list[tuple[int, float]]()
        silence = (self.silence or USUAL_SILENCE) + LINE_BITS / link.setup.line.baud

        def read(data: bytes, problem: str = "") -> Iterator[Record]:
            nonlocal times
            start = len(data) - len(data.lstrip(_NOTHING))
            at = next((at for end, at in times if end > start), None)
            times = [(end - len(data), at) for end, at in times if end > len(data)]
            if link.has_missed_start():
                problem = problem or "its start may be missing, since it was coming as the port opened"
            if start < len(data):
                yield from (replace(each, at=each.at or at) for each in self.records_in(data, problem))

        while True:
            try:
                data = await link.receive(silence if received else None)
            except LinkDown as loss:
                for record in read(received, f"it may be cut short: {loss}"):
                    yield record
                raise
            times.append((len(received := received + data), link.received_at))
            ended, received = self.split(received) if data else ([received], b"")
            for each in ended:
                for record in read(each):
                    yield record
            if len(received) > MAX_RECORD:
                for record in read(received, "it is cut off at the limit of 1 MB"):
                    yield record
                received = b""

    def records_in(self, data: bytes, problem: str = "") -> Sequence[Record]:
        """Like `read`, but not even a bug in that loses the bytes. With a `problem`, no value is taken from them."""
        try:
            records = list(self.read(data))
        except Exception as error:
            return [Record(data, problem=problem or f"it was not understood: {repr(error)[:200]}")]
        return [Record(data, problem=problem)] if problem and records else records


class Scanner(Capability[L]):
    """Reads codes, which name the samples of the instruments that have it as their `samples_from`."""

    def __init__(self, link: L) -> None:
        super().__init__(link)
        link.open_inbox()

    def listen(self) -> AsyncIterator[str | NoReading]:
        """Runs while the port is open, and yields each code. NoReading tells of a scan that is no code."""
        raise NotImplementedError
