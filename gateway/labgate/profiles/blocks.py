"""Which registers are read in one request."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from labgate.profiles.registers import Register


@dataclass(frozen=True, eq=False)
class Block:
    table: str
    spans: tuple[range, ...]
    """The addresses of each value in it."""

    @cached_property
    def addresses(self) -> range:
        return range(self.spans[0].start, max(span.stop for span in self.spans))

    def holds(self, value: Register) -> bool:
        return value.table == self.table and value.addresses in self.spans

    def smaller(self) -> list["Block"]:
        """What to ask for if this is refused: the same without its gaps, and then each value by itself."""
        exact = _joined(self.table, self.spans, 0, len(self.addresses))
        return exact if len(exact) > 1 else [Block(self.table, (span,)) for span in self.spans]


def plan(values: Iterable[Register], max_gap: int, max_size: int) -> list[Block]:
    spans: dict[str, set[range]] = {}
    for value in values:
        spans.setdefault(value.table, set()).add(value.addresses)
    return [block for table, each in spans.items() for block in _joined(table, each, max_gap, max_size)]


def _joined(table: str, spans: Iterable[range], max_gap: int, max_size: int) -> list[Block]:
    blocks: list[Block] = []
    for span in sorted(spans, key=lambda span: (span.start, span.stop)):
        last = blocks[-1].addresses if blocks else None
        if last and span.start - last.stop <= max_gap and span.stop - last.start <= max_size:
            blocks[-1] = Block(table, (*blocks[-1].spans, span))
        else:
            blocks.append(Block(table, (span,)))
    return blocks
