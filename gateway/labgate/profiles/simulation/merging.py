"""Finds one line that several replies agree on, where each passes over the others' parts with `{*}`."""

from collections import deque
from collections.abc import Sequence

Sketch = Sequence[str | None]
"""A line's characters, with None where anything may stand."""

MAX_STATES = 20_000


def merged(sketches: Sequence[Sketch]) -> str:
    """The shortest such line, or else the first sketch by itself."""
    # For each sketch: its place, and whether the gap there has anything in it yet.
    start = tuple((0, False) for _ in sketches)
    queue, seen = deque([(start, "")]), {start}
    while queue and len(seen) < MAX_STATES:
        states, line = queue.popleft()
        if all(_is_at_end(sketch, *state) for sketch, state in zip(sketches, states, strict=True)):
            return line
        wanted = {
            each for sketch, (at, _) in zip(sketches, states, strict=True) for each in sketch[at : at + 2] if each
        }
        for character in sorted({"0", *wanted}):
            ways: list[tuple[tuple[int, bool], ...]] = [()]
            for sketch, state in zip(sketches, states, strict=True):
                ways = [(*way, after) for way in ways for after in _steps(sketch, *state, character)]
            for way in ways:
                if way not in seen:
                    seen.add(way)
                    queue.append((way, line + character))
    return "".join(each or "0" for each in sketches[0])


def _is_at_end(sketch: Sketch, at: int, is_filled: bool) -> bool:
    return at == len(sketch) or (at == len(sketch) - 1 and is_filled)


def _steps(sketch: Sketch, at: int, is_filled: bool, character: str) -> list[tuple[int, bool]]:
    if at == len(sketch):
        return []
    if sketch[at] is not None:
        return [(at + 1, False)] if sketch[at] == character else []
    if at + 1 == len(sketch) or sketch[at + 1] != character:
        return [(at, True)]
    # A gap ends at the first sight of the text after it. Where that is one separator, it cannot hold one.
    may_hold = character == " " and any(each and each.isalpha() for each in sketch[at + 2 : at + 3])
    return [(at + 2, False)] * is_filled + [(at, True)] * (may_hold or character.isalpha())
