"""A long stretch of history in the few points that a plot needs. No spike and no gap is smoothed away."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import anyio

from labgate.runtime.core.reading import CURRENT
from labgate.runtime.history.recorder import HEARTBEAT, Series
from labgate.store.history import Point

PlotPoint = tuple[float, float | None]
"""Seconds and a value. Without a value it is a gap."""

BUCKETS = 360
LONGEST_READ = 1800
"""Seconds of history that are read at once, since a command may wait behind that."""
SETTLED_AFTER = 10.0
_CURRENT = {each.name for each in CURRENT}


def thinned(points: Sequence[PlotPoint]) -> list[PlotPoint]:
    """The ends and extremes of some points, and one gap between each two of those that have one between them."""
    known = [index for index, (_, value) in enumerate(points) if value is not None]
    kept = {0, len(points) - 1} if points else set()
    kept |= {pick(known, key=lambda index: points[index][1] or 0) for pick in (min, max) if known}
    if len(known) < len(points):
        for start, end in pairwise(sorted(kept)):
            gap = next((index for index in range(start, end) if points[index][1] is None), start)
            kept |= {gap, max(gap - 1, start)}
    return [points[index] for index in sorted(kept)]


@dataclass
class Drawing:
    points: list[PlotPoint]
    """Each value holds until the next point."""
    is_whole: bool


class Outline:
    """It is worked out from the newest values backwards, and kept, so a plot that is open costs little."""

    __slots__ = ("_per_unit", "_pieces", "_series")

    def __init__(self, series: Series[Any], per_unit: float = 1) -> None:
        """Each of the series' lines begins with a quality and a number, of which `per_unit` make one unit."""
        self._series, self._per_unit = series, per_unit
        self._pieces: dict[float, dict[int, list[PlotPoint]]] = {}
        """By the span of the plot, and then by their number since the epoch."""

    async def draw(self, now: float, span: float, period: float, patience: float) -> Drawing:
        """`period` is the time between two readings. After `patience` it gives what it has, and can be asked again."""
        silence, width = 2 * HEARTBEAT / 1e6 + period, span / BUCKETS
        length = min(span / 12, LONGEST_READ)
        numbers = range(int(now // length), int((now - span - silence) // length) - 1, -1)
        pieces = self._pieces[span] = {key: each for key, each in self._pieces.get(span, {}).items() if key in numbers}
        found: list[list[PlotPoint]] = []
        deadline = anyio.current_time() + patience
        for number in numbers:
            if (piece := pieces.get(number)) is None:
                if found and anyio.current_time() > deadline:
                    break
                low, high = round(number * length * 1e6), round((number + 1) * length * 1e6) - 1
                piece = await self._series.digest(low, high, lambda points: self._piece(points, width, silence))
                if high / 1e6 < now - SETTLED_AFTER:
                    pieces[number] = piece
            found.append(piece)
        points = _joined([*reversed(found), [(now, None)]], silence)
        return Drawing(_by_bucket(points, width) if width > length else points, len(found) == len(numbers))

    def _piece(self, points: Iterable[Point], width: float, silence: float) -> list[PlotPoint]:
        def values() -> Iterator[PlotPoint]:
            before = None
            for microseconds, line in points:
                at, (quality, number, *_) = microseconds / 1e6, line.split(" ", 2)
                if before and at - before > silence:
                    yield before, None
                before = at
                yield at, float(number) / self._per_unit if quality in _CURRENT and number != "None" else None

        return _by_bucket(values(), width)


def _by_bucket(points: Iterable[PlotPoint], width: float) -> list[PlotPoint]:
    return [each for _, bucket in groupby(points, lambda point: point[0] // width) for each in thinned(list(bucket))]


def _joined(pieces: Iterable[list[PlotPoint]], silence: float) -> list[PlotPoint]:
    points: list[PlotPoint] = []
    for piece in filter(None, pieces):
        if points and piece[0][0] - points[-1][0] > silence:
            points.append((points[-1][0], None))
        points += piece
    return points
