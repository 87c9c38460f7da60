"""Between the runtime's numbers and OPC UA's Double and Duration."""

from decimal import Decimal


def exact(value: float) -> Decimal:
    """The digits that the client meant: 0.1, and not the binary fraction that is nearest to it."""
    return Decimal(repr(value))


def milliseconds(seconds: float | Decimal | None) -> float | None:
    return None if seconds is None else float(seconds * 1000)
