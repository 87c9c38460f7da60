"""Event filters: which events a monitored item takes, and which of their fields."""

import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import pack_uatype_array

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.table import by_id
from labgate.opcua.server import limits

Operator = ua.FilterOperator
_NULL = ua.Variant()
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


def _is_like(text: str, pattern: str) -> bool | None:
    return bool(_like(pattern).fullmatch(text)) if len(pattern) <= _LONGEST_PATTERN else None


def _settled_by(decisive: bool) -> Callable[..., bool | None]:
    """And is settled by one false operand, and Or by one true one, even if the other is null."""

    def combine(*values: object) -> bool | None:
        if any(each is not None and bool(each) is decisive for each in values):
            return decisive
        return None if None in values else not decisive

    return combine


_OPERATORS: dict[int, tuple[int, Callable[..., object]]] = {
    Operator.Equals: (2, operator.eq),
    Operator.IsNull: (1, lambda value: value is None),
    Operator.GreaterThan: (2, operator.gt),
    Operator.LessThan: (2, operator.lt),
    Operator.GreaterThanOrEqual: (2, operator.ge),
    Operator.LessThanOrEqual: (2, operator.le),
    Operator.Like: (2, _is_like),
    Operator.Not: (1, operator.not_),
    Operator.Between: (3, lambda value, low, high: low <= value <= high),
    Operator.InList: (2, lambda value, *choices: None if value is None else value in choices),
    Operator.And: (2, _settled_by(False)),
    Operator.Or: (2, _settled_by(True)),
    Operator.BitwiseAnd: (2, operator.and_),
    Operator.BitwiseOr: (2, operator.or_),
    Operator.OfType: (1, lambda wanted, event_type: by_id(wanted) in event_type.lineage),
}
"""The number of operands, which for InList is the least, and the function."""
_TAKE_NULL = (Operator.IsNull, Operator.InList, Operator.And, Operator.Or)


class EventFilter:
    def __init__(self, given: Any) -> None:
        if not hasattr(given, "SelectClauses") or not given.SelectClauses:
            raise StatusError(ua.StatusCodes.BadEventFilterInvalid)
        self._select, self._where = given.SelectClauses, given.WhereClause.Elements
        if len(self._select) + sum(1 + len(each.FilterOperands) for each in self._where) > limits.FILTER_CLAUSES:
            raise StatusError(ua.StatusCodes.BadTooManyOperations)
        for index, element in enumerate(self._where):
            if element.FilterOperator not in _OPERATORS:
                raise StatusError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
            surplus = len(element.FilterOperands) - _OPERATORS[element.FilterOperator][0]
            if surplus < 0 or (surplus and element.FilterOperator != Operator.InList):
                raise StatusError(ua.StatusCodes.BadEventFilterInvalid)
            # An element may refer only to later ones, so there are no loops.
            if any(
                not index < each.Index < len(self._where) for each in element.FilterOperands if hasattr(each, "Index")
            ):
                raise StatusError(ua.StatusCodes.BadEventFilterInvalid)

    def fields(self, event: Event) -> bytes | None:
        """The selected fields, encoded, or None if the event is filtered out."""
        results: dict[int, object] = {0: True}
        for index, element in reversed(list(enumerate(self._where))):
            values = [_operand(each, event, results) for each in element.FilterOperands]
            results[index] = _evaluate(element.FilterOperator, values, event)
        return self.select(event) if results[0] else None

    def select(self, event: Event) -> bytes:
        return bytes(pack_uatype_array(ua.VariantType.Variant, [_field(event, each) for each in self._select]))


def _evaluate(kind: int, values: list[Any], event: Event) -> object:
    """None, which is neither true nor false, where the operands are null or cannot be compared."""
    if kind not in _TAKE_NULL and any(each is None for each in values):
        return None
    try:
        return _OPERATORS[kind][1](*values, *([event.type] if kind == Operator.OfType else []))
    except (TypeError, AttributeError, re.error):
        return None


def _field(event: Event, operand: ua.SimpleAttributeOperand) -> ua.Variant:
    return event.fields.get(tuple(name.Name for name in operand.BrowsePath or ()), _NULL)


def _operand(operand: Any, event: Event, results: dict[int, object]) -> Any:
    if hasattr(operand, "Index"):
        return results[operand.Index]
    is_field = isinstance(getattr(operand, "BrowsePath", None), list)
    value = getattr(_field(event, operand) if is_field else getattr(operand, "Value", None), "Value", None)
    return value.Text if isinstance(value, ua.LocalizedText) else value
