"""Event filters: which events a monitored item takes, and which of their fields."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import pack_uatype_array

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.table import by_id
from labgate.opcua.server import limits

Operator = ua.FilterOperator
_NULL = ua.Variant()
_LIKE = {"%": "*", "_": "?", "[^": "[!"}


def _like(text: str, pattern: str) -> bool:
    def translate(match: re.Match[str]) -> str:
        return _LIKE.get(match[0]) or f"[{match[0][-1]}]"

    return fnmatchcase(text, re.sub(r"\\.|\[\^|[%_*?]", translate, pattern[:256]))


_OPERATORS: dict[int, Callable[..., object]] = {
    Operator.Equals: operator.eq,
    Operator.IsNull: lambda value: value is None,
    Operator.GreaterThan: operator.gt,
    Operator.LessThan: operator.lt,
    Operator.GreaterThanOrEqual: operator.ge,
    Operator.LessThanOrEqual: operator.le,
    Operator.Like: _like,
    Operator.Not: operator.not_,
    Operator.Between: lambda value, low, high: low <= value <= high,
    Operator.InList: lambda value, *choices: value in choices,
    Operator.And: lambda left, right: bool(left and right),
    Operator.Or: lambda left, right: bool(left or right),
    Operator.BitwiseAnd: operator.and_,
    Operator.BitwiseOr: operator.or_,
}


class EventFilter:
    def __init__(self, given: Any) -> None:
        if not hasattr(given, "SelectClauses") or not given.SelectClauses:
            raise StatusError(ua.StatusCodes.BadEventFilterInvalid)
        self._select, self._where = given.SelectClauses, given.WhereClause.Elements
        if len(self._select) + sum(1 + len(each.FilterOperands) for each in self._where) > limits.FILTER_CLAUSES:
            raise StatusError(ua.StatusCodes.BadTooManyOperations)
        for index, element in enumerate(self._where):
            if element.FilterOperator not in (*_OPERATORS, Operator.OfType):
                raise StatusError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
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
            try:
                if element.FilterOperator == Operator.OfType:
                    results[index] = by_id(values[0]) in event.type.lineage
                else:
                    results[index] = _OPERATORS[element.FilterOperator](*values)
            except (TypeError, AttributeError, IndexError):  # What cannot be compared does not match.
                results[index] = None
        if not results[0]:
            return None
        return bytes(pack_uatype_array(ua.VariantType.Variant, [_field(event, each) for each in self._select]))


def _field(event: Event, operand: ua.SimpleAttributeOperand) -> ua.Variant:
    return event.fields.get(tuple(name.Name for name in operand.BrowsePath), _NULL)


def _operand(operand: Any, event: Event, results: dict[int, object]) -> Any:
    if hasattr(operand, "Index"):
        return results[operand.Index]
    is_field = isinstance(getattr(operand, "BrowsePath", None), list)
    value = getattr(_field(event, operand) if is_field else getattr(operand, "Value", None), "Value", None)
    return value.Text if isinstance(value, ua.LocalizedText) else value
