"""Runs all checks side by side, each on a bench of its own, and gathers what they find."""

import tempfile
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import anyio

from labgate.runtime.capabilities.registry import shortfalls
from labgate.sdk import Driver
from labgate.sdk.simulation import Simulator
from labgate.store import Database
from labgate.testing import command_checks, line_checks
from labgate.testing.bench import Bench, Breach, Subject, running_bench

CHECKS = ("silence", "garbage", "late", "split", "replug", "connect", "once")
_MOVE_THE_SIMULATOR = ("connect", "once")
_ADVICE = {
    "garbage": "; match the whole reply, and raise Garbled for any other",
    "late": "; `identify` must ask something whose reply looks like no other, and take only that reply",
    "split": "; `split` must keep the bytes of an unfinished frame",
}

Scenario = Callable[[Bench], Awaitable[None]]


class ContractBroken(AssertionError):
    def __init__(self, driver: str, breaches: list[tuple[str, str]]) -> None:
        super().__init__("\n- ".join([f"{driver} breaks the contract:", *(": ".join(each) for each in breaches)]))
        self.checks = {check for check, _ in breaches}
        """The names of those that failed. `reading` means that the driver does not work on a sound line, and
        `capabilities` that it offers what cannot be served."""


async def check_contract(
    driver: Driver,
    *,
    simulator: Callable[[], Simulator] | None = None,
    skip: Collection[str] = (),
    patience: float = 15,
    **entry: Any,
) -> None:
    """Raises ContractBroken, which says all that the driver did wrong. Needs an asyncio event loop.

    `simulator` makes another than the driver's own, and `skip` names checks that its protocol cannot pass. `patience`
    is the seconds allowed for each thing that is awaited. `entry` takes keys of the mapping, such as `options`.
    """
    if unknown := set(skip) - set(CHECKS):
        raise ValueError(f"cannot skip {', '.join(sorted(unknown))}; the checks are {', '.join(CHECKS)}")
    make = simulator or partial(_own_simulator, driver)
    with tempfile.TemporaryDirectory(prefix="labgate-") as folder, closing(Database(Path(folder))) as store:
        subject = Subject(driver, make, entry, patience, Path(folder), store, is_own_simulator=simulator is None)
        try:
            breaches = await _find_breaches(subject, skip)
        except ExceptionGroup as errors:  # A mistake in the arguments, or in making the simulator.
            raise _first(errors) from None
    if breaches:
        raise ContractBroken(driver.name, breaches)


async def _find_breaches(subject: Subject, skip: Collection[str]) -> list[tuple[str, str]]:
    """An undisturbed twin runs throughout, and its values are the truth for all others."""
    outcomes: dict[int, tuple[str, Bench, str]] = {}

    async def play(number: int, check: str, scenario: Scenario) -> None:
        async with running_bench(subject, f"{check}-{number}") as bench:
            try:
                await scenario(bench)
                outcomes[number] = check, bench, ""
            except Breach as breach:
                outcomes[number] = check, bench, str(breach)

    async with running_bench(subject, "twin") as twin:
        modes = (twin.config.model_copy(update={"acquire": mode}) for mode in subject.driver.acquire)
        if unserved := dict.fromkeys(text for config in modes for text in shortfalls(config)):
            return [("capabilities", text) for text in unserved]
        try:
            requests = await line_checks.survey(twin)
        except Breach as breach:
            return [("reading", f"{twin.situation}, {breach}")]
        async with anyio.create_task_group() as tasks:
            for number, (check, scenario) in enumerate(_scenarios(twin, requests)):
                if check not in skip:
                    tasks.start_soon(play, number, check, scenario)

    breaches = []
    for _, (check, bench, complaint) in sorted(outcomes.items()):
        wrong = "" if check in _MOVE_THE_SIMULATOR else ", and ".join(bench.record.departures_from(twin.record))
        findings = [wrong and wrong + _ADVICE.get(check, ""), complaint]
        breaches += [(check, f"{bench.situation}, {each}") for each in findings if each]
    return list(dict.fromkeys(breaches))


def _scenarios(twin: Bench, requests: list[line_checks.Question]) -> Iterator[tuple[str, Scenario]]:
    yield "silence", line_checks.silence
    for request in requests:
        yield "garbage", partial(line_checks.damaged_digit, request=request)
        yield "garbage", partial(line_checks.noise, request=request)
        yield "late", partial(line_checks.late, request=request)
    yield "split", line_checks.split
    yield "replug", line_checks.replug
    yield "connect", command_checks.connect
    for name in command_checks.commands(twin):
        for step in range(command_checks.MAX_STEPS):
            yield "once", partial(command_checks.unanswered, name=name, step=step)


def _own_simulator(driver: Driver) -> Simulator:
    simulator = driver.make_simulator()
    if simulator is None:
        raise ValueError(f"the driver {driver.name} has no simulator to be checked against")
    return simulator


def _first(error: Exception) -> Exception:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error
