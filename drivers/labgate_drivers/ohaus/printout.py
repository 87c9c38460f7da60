"""What the lines of one printout say together. Their order is result, gross, net, tare, and any may be missing."""

from collections.abc import Iterable

from labgate.sdk import Basis, Weight, WeightLines

_BOTH = [Basis.GROSS, Basis.NET]


class Printout:
    """Follows the one that a request or a silence has begun. So all but the start of a stream passes untouched."""

    def __init__(self) -> None:
        self._result: Weight | None = None
        self._awaited: list[Basis] = []
        self._heard_at = float("-inf")

    def expect(self) -> None:
        self._heard_at = float("-inf")

    def restates_result(self, weight: Weight, at: float) -> bool:
        """Whether it is the gross or net line of a weighing that the first line has told already."""
        is_first, self._heard_at = at - self._heard_at > WeightLines.gap, at
        result, awaited, self._awaited = self._result, self._awaited, []
        if is_first or result is None:
            self._result = weight
            # After a gross line, a net line is news.
            self._awaited = {Basis.TARE: [], Basis.GROSS: [Basis.GROSS], Basis.NET: _BOTH, None: _BOTH}[weight.basis]
            return False
        if weight.basis not in awaited or (weight.unit, weight.stable) != (result.unit, result.stable):
            return False
        includes_tare = weight.basis is Basis.GROSS and result.basis is not Basis.GROSS and weight.value > result.value
        if weight.value != result.value and not includes_tare:
            return False
        self._awaited = awaited[awaited.index(weight.basis) + 1 :]
        return True


def shows_tare(printout: Iterable[Weight]) -> bool:
    """For a balance that prints a lone net line only while it is tared."""
    values = {weight.basis: weight.value for weight in printout}
    if Basis.TARE in values:
        return bool(values[Basis.TARE])
    if Basis.GROSS in values:
        return len(set(values.values())) > 1
    return set(values) == {Basis.NET}
