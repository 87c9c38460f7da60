"""What the digits of a displayed number say of its resolution."""

from decimal import Decimal


def last_digit(shown: Decimal) -> Decimal:
    """The size of one step in its last place: 0.01 for 12.30."""
    return Decimal(1).scaleb(int(shown.as_tuple().exponent))
