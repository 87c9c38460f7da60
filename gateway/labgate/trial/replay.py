"""A transcript in place of the instrument."""

from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from labgate.config import InstrumentConfig
from labgate.links import Direction
from labgate.sdk.testing import Replay
from labgate.trial.survey import CONNECT, Survey, setup_for
from labgate.trial.transcripts import ERROR, Step


class Recording:
    """Raises AssertionError where the driver sends anything else than it did."""

    def __init__(self, config: InstrumentConfig, steps: Sequence[Step]) -> None:
        self.remaining = deque(steps)
        self.played = Step("")
        """What was recorded for the latest step."""
        self._rig = Replay(config.driver, setup_for(config))
        self.link = self._rig.link

    @asynccontextmanager
    async def during(self, step: Step) -> AsyncIterator[None]:
        if self.remaining and self.remaining[0].title == step.title:
            self.played = self.remaining.popleft()
        elif step.title == CONNECT:  # It is left out if nothing came.
            self.played = Step(CONNECT)
        else:
            following = f"goes on with {self.remaining[0].title}" if self.remaining else "ends"
            raise AssertionError(f"the driver goes on with {step.title}, where the transcript {following}")
        step.pieces = self.played.pieces
        try:
            async with self._rig.playing(_exchanges(self.played)):
                yield
        except AssertionError as error:
            raise AssertionError(f"{step.title}: the driver {error}") from None


async def check_steps(config: InstrumentConfig, steps: Sequence[Step]) -> None:
    """Raises AssertionError unless the driver sends the same bytes, and makes the same of the replies."""
    recording = Recording(config, steps)

    def compare(step: Step) -> None:
        if _gist(step) != _gist(recording.played):
            raise AssertionError(
                f"{step.title} gives {step.outcome}, and the transcript has {recording.played.outcome}"
            )

    patience = 1 + max((sum(piece.pause for piece in step.pieces) for step in steps), default=0)
    await Survey(config, recording, patience, compare).run()
    if recording.remaining:
        raise AssertionError(f"the driver never came to {recording.remaining[0].title}")


def _gist(step: Step) -> list[str]:
    """Of an error only the kind counts, so that its message can be improved."""
    return [each.partition(":")[0] if each.startswith(ERROR) else each for each in step.outcome]


def _exchanges(step: Step) -> list[tuple[bytes | None, list[bytes | float]]]:
    exchanges: list[tuple[bytes | None, list[bytes | float]]] = [(None, [])]
    for piece in step.pieces:
        if piece.direction is Direction.SENT:
            exchanges.append((piece.data, []))
        else:
            exchanges[-1][1].extend([piece.pause, piece.data] if piece.pause else [piece.data])
    return exchanges
