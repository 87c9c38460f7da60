"""What a driver must bear from its line. Each check raises Breach; the values that it left are judged afterwards."""

import time
from collections import Counter
from collections.abc import Callable

from labgate.runtime.core.reading import Quality
from labgate.sdk import Acquire, Switch
from labgate.testing.bench import Bench, Breach
from labgate.testing.cable import UNASKED, faithful
from labgate.testing.damage import as_noise, in_pieces, with_parity_error
from labgate.testing.listening import is_asked_for, listener_of

MAX_REQUESTS = 8
SURVEY_SECONDS = 1.2
MAX_HITS = 5
"""A driver may ask again after a bad reply, so the fault lasts until it is noticed, or for this many replies."""
LONGEST_HOLD = 1.0
"""Beyond the link's timeout, for an instrument that is never asked again."""

Question = str | None
"""None stands for any."""


async def survey(bench: Bench) -> list[Question]:
    """Sees that the driver works at all, and returns the requests that it keeps making."""
    requests: Counter[str] = Counter()

    def count(request: str, reply: bytes) -> list[bytes]:
        requests[request] += not bench.is_identifying
        return [reply]

    bench.cable.meddle = count
    await bench.is_read()
    if not all(issubclass(kind, Switch) or is_asked_for(kind) for kind in bench.config.capabilities.values()):
        await bench.until(
            lambda: bench.record.values or (listener_of(bench.instrument) and bench.record.servings),
            "no value had been served",
        )
    end = time.monotonic() + SURVEY_SECONDS
    await bench.until(lambda: time.monotonic() > end, "the survey was not over")
    regular: list[Question] = [request for request, times in requests.items() if times > 1]
    return regular[:MAX_REQUESTS] or [None] * bool(bench.record.servings)


async def silence(bench: Bench) -> None:
    await bench.is_read()
    record = bench.record
    names = [name for name, values in record.current.items() if values]
    stale = Quality.LAST_USABLE if bench.config.acquire is Acquire.PRINT else Quality.NO_COMMUNICATION

    def answering() -> list[str]:
        return [name for name in names if record.qualities[name] is not stale]

    bench.situation = "when the instrument fell silent"
    bench.simulator.mute()
    await bench.until(
        lambda: not answering(),
        lambda: f"the driver did not let NoReply pass, and still answered for {', '.join(answering())}",
    )
    bench.situation = "when the instrument spoke again after a silence"
    bench.simulator.unmute()
    await bench.recovers()


async def split(bench: Bench) -> None:
    bench.situation = "when each reply came in pieces"
    bench.cable.meddle, bench.cable.spacing = lambda request, reply: in_pieces(reply), 0.005
    await bench.is_read(times=3)


async def replug(bench: Bench) -> None:
    await bench.is_read()
    bench.situation = "when the port had been unplugged and plugged in again"
    await bench.replug()
    await bench.recovers()


async def damaged_digit(bench: Bench, request: Question) -> None:
    await _spoil(bench, request, with_parity_error)
    await bench.recovers()


async def noise(bench: Bench, request: Question) -> None:
    if not await _spoil(bench, request, as_noise) and request:
        raise Breach("the driver took that for an answer; for a reply that it cannot read, it must raise Garbled")
    await bench.recovers()


async def late(bench: Bench, request: Question) -> None:
    """The reply comes at the worst time: just after the next request, and ahead of the reply to that."""
    await bench.is_read()
    cable, held_since = bench.cable, list[float]()

    def hold(asked: str, reply: bytes) -> list[bytes]:
        if _is_target(bench, request, asked):
            bench.situation = f"when {_name(asked, reply)} came late, after the next request"
            cable.meddle, cable.is_holding, cable.spacing = faithful, True, 0.04
            held_since.append(time.monotonic())
        return [reply]

    cable.meddle = hold
    await bench.until(lambda: held_since, f"{request!r} had not been sent")
    end = held_since[0] + bench.instrument.connection.driver.link.timeout + LONGEST_HOLD
    await bench.until(lambda: not cable.is_holding or time.monotonic() > end, "the reply was still awaited")
    cable.is_holding = False
    await bench.recovers()


async def _spoil(bench: Bench, request: Question, damage: Callable[[bytes], bytes]) -> bool:
    """Whether the driver noticed."""
    await bench.is_read()
    health, hits, is_unharmed = bench.instrument.health, 0, False

    def signs() -> object:
        return bench.identifications, bench.record.withdrawals, health.unparsed.value, health.status.value

    before = signs()

    def strike(asked: str, reply: bytes) -> list[bytes]:
        nonlocal before, hits, is_unharmed
        if not _is_target(bench, request, asked) or (hits and signs() != before):
            return [reply]
        before, hits, is_unharmed = signs(), hits + 1, damage(reply) == reply  # As a bare ACK is by noise.
        bench.situation = f"when {_name(asked, reply)} came as {damage(reply)!r}"
        return [damage(reply)]

    bench.cable.meddle = strike
    await bench.until(lambda: hits > MAX_HITS or (hits and signs() != before), f"{request!r} had not been sent again")
    bench.cable.meddle = faithful
    return is_unharmed or signs() != before


def _is_target(bench: Bench, request: Question, asked: str) -> bool:
    """Identification is spared, or the driver would never get as far as reading a value."""
    return request in (None, asked) and not bench.is_identifying


def _name(request: str, reply: bytes) -> str:
    return f"the frame {reply!r}" if request == UNASKED else f"the reply {reply!r} to {request!r}"
