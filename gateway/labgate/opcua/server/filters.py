"""Event filters: which events a monitored item takes, which of their fields, and what is wrong with the asking."""

from dataclasses import replace
from typing import Any, TypeAlias

from asyncua import ua
from asyncua.ua.ua_binary import pack_uatype_array

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import StatusError
from labgate.opcua.model.table import standard
from labgate.opcua.server import limits
from labgate.opcua.server.casting import NULL
from labgate.opcua.server.event_fields import Field
from labgate.opcua.server.operators import OPERATORS, Operator, cast_target, evaluate, named_type, truth

Status = ua.StatusCodes
_Operand: TypeAlias = Field | ua.Variant | int
"""A field, a literal, or the index of another element."""


class FilterError(StatusError):
    def __init__(self, status: int, result: ua.EventFilterResult) -> None:
        super().__init__(status)
        self.result = result


class EventFilter:
    """A wrong select clause gives null. So does a field that no event has, in the where clause too."""

    def __init__(self, given: Any) -> None:
        if hasattr(given, "Trigger") or hasattr(given, "AggregateType"):
            raise StatusError(Status.BadFilterNotAllowed)
        if not hasattr(given, "SelectClauses") or not given.SelectClauses:
            raise StatusError(Status.BadEventFilterInvalid)
        elements = given.WhereClause.Elements or []
        if (
            len(given.SelectClauses) + sum(1 + len(each.FilterOperands or ()) for each in elements)
            > limits.FILTER_CLAUSES
        ):
            raise StatusError(Status.BadTooManyOperations)
        self._select: list[Field | None] = []
        self._where: list[tuple[int, list[_Operand]]] = []
        self._refusal: int | None = None
        selected = [ua.StatusCode(self._add_selection(each)) for each in given.SelectClauses]
        checked = [self._add_element(each, range(index + 1, len(elements))) for index, each in enumerate(elements)]
        result = ua.EventFilterResult(selected, WhereClauseResult=ua.ContentFilterResult(checked))
        if self._refusal or not any(each.is_good() for each in selected):
            raise FilterError(self._refusal or Status.BadEventFilterInvalid, result)
        is_sound = all(each.is_good() for each in (*selected, *(each.StatusCode for each in checked)))
        self.result = None if is_sound else result
        """What is wrong with a filter that can be used all the same."""

    def fields(self, event: Event) -> bytes | None:
        """The selected fields, encoded, or None if the event is filtered out."""
        results: dict[int, ua.Variant] = {}
        for index, (kind, operands) in reversed(list(enumerate(self._where))):
            values = [
                each.value(event) if isinstance(each, Field) else results[each] if isinstance(each, int) else each
                for each in operands
            ]
            results[index] = evaluate(kind, values, event.type)
        return self.select(event) if not results or truth(results[0]) else None

    def select(self, event: Event) -> bytes:
        values = [each.value(event) if each else NULL for each in self._select]
        return bytes(pack_uatype_array(ua.VariantType.Variant, values))

    def _add_selection(self, operand: ua.SimpleAttributeOperand) -> int:
        try:
            field = Field.of(operand)
        except StatusError as error:
            self._select.append(None)
            return error.status
        # Clients name the type that they want in each clause, and must still recognise a refresh or an overflow.
        self._select.append(replace(field, type=standard("BaseEventType")) if field.is_common else field)
        return int(Status.Good if field.is_declared else Status.BadNodeIdUnknown)

    def _add_element(self, element: ua.ContentFilterElement, later: range) -> ua.ContentFilterElementResult:
        kind, given = element.FilterOperator, element.FilterOperands or []
        if kind in (Operator.InView, Operator.RelatedTo):
            self._refusal = self._refusal or Status.BadMonitoredItemFilterUnsupported
            return ua.ContentFilterElementResult(ua.StatusCode(Status.BadFilterOperatorUnsupported))
        if kind not in OPERATORS:
            return ua.ContentFilterElementResult(self._refuse(Status.BadFilterOperatorInvalid))
        if (surplus := len(given) - OPERATORS[kind][0]) < 0 or (surplus and kind != Operator.InList):
            return ua.ContentFilterElementResult(self._refuse(Status.BadFilterOperandCountMismatch))
        operands, statuses = [], []
        for position, each in enumerate(given):
            try:
                operands.append(operand := _operand(each, later))
                statuses.append(ua.StatusCode(_doubt_about(operand, kind, position)))
            except StatusError as error:
                statuses.append(self._refuse(error.status))
        self._where.append((kind, operands))
        if all(each.is_good() for each in statuses):
            return ua.ContentFilterElementResult()
        return ua.ContentFilterElementResult(ua.StatusCode(Status.BadFilterOperandInvalid), statuses)

    def _refuse(self, reason: int) -> ua.StatusCode:
        self._refusal = Status.BadEventFilterInvalid
        return ua.StatusCode(reason)


def _operand(given: Any, later: range) -> _Operand:
    if hasattr(given, "TypeDefinitionId"):
        return Field.of(given)
    if hasattr(given, "Index"):
        if given.Index not in later:  # An element may refer only to later ones, so there are no loops.
            raise StatusError(Status.BadFilterElementInvalid)
        return int(given.Index)
    if isinstance(getattr(given, "Value", None), ua.Variant):
        return given.Value
    raise StatusError(Status.BadFilterOperandInvalid)


def _doubt_about(operand: _Operand, kind: int, position: int) -> int:
    """The status of an operand. It raises if the operator cannot take it at all."""
    if isinstance(operand, Field):
        return int(Status.Good if operand.is_declared else Status.BadNodeIdUnknown)
    if isinstance(operand, ua.Variant) and kind == Operator.OfType:
        if not isinstance(operand.Value, ua.NodeId):
            raise StatusError(Status.BadFilterLiteralInvalid)
        if not ((named := named_type(operand)) and named.is_a("BaseEventType")):
            return int(Status.BadTypeDefinitionInvalid if named else Status.BadNodeIdUnknown)
    if isinstance(operand, ua.Variant) and (kind, position) == (Operator.Cast, 1) and not cast_target(operand):
        raise StatusError(Status.BadFilterLiteralInvalid)
    return int(Status.Good)
