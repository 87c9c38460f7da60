"""The operators of a where clause. Each takes and gives variants, and null is neither true nor false."""

import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from asyncua import ua

from labgate.opcua.model.table import Standard, by_id
from labgate.opcua.model.values import variant_type
from labgate.opcua.server import limits
from labgate.opcua.server.casting import NULL, cast, comparable

Operator = ua.FilterOperator
_TRUTHS = {None: NULL, True: ua.Variant(True), False: ua.Variant(False)}
_LIKE_TOKEN = re.compile(r"\[(\^?)((?:\\.|[^]\\])+)]|\\?.", re.DOTALL)
_LIST_TOKEN = re.compile(r"\\?(.)(?:-\\?(.))?", re.DOTALL)
_LONGEST_PATTERN = 1024


@lru_cache(limits.FILTER_CLAUSES)
def _like(pattern: str) -> re.Pattern[str]:
    """What lies between two `%` is matched once, at its first place, so no pattern can take exponential time."""
    parts = [""]
    for token in _LIKE_TOKEN.finditer(pattern):
        if token[0] == "%":
            parts.append("")
        elif token[2]:
            ranges = (f"{re.escape(low)}-{re.escape(high or low)}" for low, high in _LIST_TOKEN.findall(token[2]))
            parts[-1] += f"[{token[1]}{''.join(ranges)}]"
        else:
            parts[-1] += "." if token[0] == "_" else re.escape(token[0][-1])
    between = "".join(f"(?>.*?{part})" for part in parts[1:-1])
    return re.compile(parts[0] + between + (f".*{parts[-1]}" if parts[1:] else ""), re.DOTALL)


def truth(given: ua.Variant) -> bool | None:
    value = cast(given, ua.VariantType.Boolean).Value
    return value if isinstance(value, bool) else None


def named_type(given: ua.Variant) -> Standard | None:
    node_id = cast(given, ua.VariantType.NodeId).Value
    return by_id(node_id) if isinstance(node_id, ua.NodeId) else None


def cast_target(given: ua.Variant) -> ua.VariantType | None:
    named = named_type(given)
    return variant_type(named) if named and named.node_class is ua.NodeClass.DataType else None


def _is_like(*operands: ua.Variant) -> bool | None:
    text, pattern = (cast(each, ua.VariantType.String).Value for each in operands)
    if not isinstance(text, str) or not isinstance(pattern, str):
        return False
    try:
        return bool(_like(pattern).fullmatch(text)) if len(pattern) <= _LONGEST_PATTERN else None
    except re.error:
        return None


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[ua.Variant, ua.Variant], bool]:
    def holds(first: ua.Variant, second: ua.Variant) -> bool:
        try:
            return (pair := comparable(first, second)) is not None and bool(compare(*pair))
        except (TypeError, AttributeError):  # They have no order.
            return False

    return holds


_equals, _at_least, _at_most = map(_comparison, (operator.eq, operator.ge, operator.le))


def _is_in(value: ua.Variant, *choices: ua.Variant) -> bool | None:
    return None if value.Value is None else any(_equals(value, each) for each in choices)


def _settled_by(decisive: bool) -> Callable[..., bool | None]:
    """And is settled by one false operand, and Or by one true one, even if the other is null."""

    def combine(*operands: ua.Variant) -> bool | None:
        truths = [truth(each) for each in operands]
        return decisive if decisive in truths else None if None in truths else not decisive

    return combine


def _bitwise(combine: Callable[[int, int], int]) -> Callable[[ua.Variant, ua.Variant], ua.Variant]:
    def result(first: ua.Variant, second: ua.Variant) -> ua.Variant:
        pair = comparable(first, second)
        if pair is None or not all(isinstance(each, int) for each in pair):
            return NULL
        bits = int(combine(*pair))
        return ua.Variant(bits, ua.VariantType.Int64 if bits < 2**63 else ua.VariantType.UInt64)

    return result


OPERATORS: dict[int, tuple[int, Callable[..., ua.Variant | bool | None]]] = {
    Operator.Equals: (2, _equals),
    Operator.IsNull: (1, lambda given: given.Value is None),
    Operator.GreaterThan: (2, _comparison(operator.gt)),
    Operator.LessThan: (2, _comparison(operator.lt)),
    Operator.GreaterThanOrEqual: (2, _at_least),
    Operator.LessThanOrEqual: (2, _at_most),
    Operator.Like: (2, _is_like),
    Operator.Not: (1, lambda given: None if (value := truth(given)) is None else not value),
    Operator.Between: (3, lambda value, low, high: _at_least(value, low) and _at_most(value, high)),
    Operator.InList: (2, _is_in),
    Operator.And: (2, _settled_by(False)),
    Operator.Or: (2, _settled_by(True)),
    Operator.Cast: (2, lambda given, kind: cast(given, target) if (target := cast_target(kind)) else None),
    Operator.BitwiseAnd: (2, _bitwise(operator.and_)),
    Operator.BitwiseOr: (2, _bitwise(operator.or_)),
    Operator.OfType: (1, lambda wanted, event_type: named_type(wanted) in event_type.lineage),
}
"""The number of operands, which for InList is the least, and the function."""
_TAKE_NULL = (Operator.IsNull, Operator.InList, Operator.And, Operator.Or)


def evaluate(kind: int, operands: list[ua.Variant], event_type: Standard) -> ua.Variant:
    if kind not in _TAKE_NULL and any(each.Value is None for each in operands):
        return NULL
    result = OPERATORS[kind][1](*operands, *([event_type] if kind == Operator.OfType else []))
    return result if isinstance(result, ua.Variant) else _TRUTHS[result]
