"""What counts as a change of a monitored value: the client's DataChangeFilter, and what the value means."""

from dataclasses import dataclass
from typing import Any, Self

from asyncua import ua

from labgate.opcua.model.node import Node, Source, StatusError, TypeNode

_MEANING = ("EURange", "EngineeringUnits", "TrueState", "FalseState", "EnumStrings")


def meaning_of(node: Node) -> dict[str, Source]:
    """The properties that a client needs to understand a data item's value, by name."""
    if not (node.type and node.type.is_a("DataItemType")):
        return {}
    children = (each.target for each in node.references(forward=True) if each.type.is_aggregation)
    return {each.name.Name: each.source for each in children if each.name.Name in _MEANING and each.source}


@dataclass(frozen=True, slots=True)
class ChangeFilter:
    trigger: ua.DataChangeTrigger = ua.DataChangeTrigger.StatusValue
    deadband: float = 0
    is_percent: bool = False

    @classmethod
    def of(cls, given: Any, attribute: int, data_type: TypeNode, span: float | None) -> Self:
        """`span` is that of the variable's EURange."""
        if not given:
            return cls()
        if attribute != ua.AttributeIds.Value or hasattr(given, "SelectClauses"):
            raise StatusError(ua.StatusCodes.BadFilterNotAllowed)
        if not hasattr(given, "Trigger"):
            raise StatusError(ua.StatusCodes.BadMonitoredItemFilterUnsupported)
        if given.Trigger not in list(ua.DataChangeTrigger):
            raise StatusError(ua.StatusCodes.BadMonitoredItemFilterInvalid)
        if given.DeadbandType == ua.DeadbandType.None_:
            return cls(given.Trigger)
        if not data_type.is_a("Number"):
            raise StatusError(ua.StatusCodes.BadFilterNotAllowed)
        if given.DeadbandType == ua.DeadbandType.Absolute and given.DeadbandValue >= 0:
            return cls(given.Trigger, given.DeadbandValue)
        if given.DeadbandType == ua.DeadbandType.Percent and 0 <= given.DeadbandValue <= 100 and span is not None:
            return cls(given.Trigger, given.DeadbandValue, is_percent=True)
        raise StatusError(ua.StatusCodes.BadDeadbandFilterInvalid)

    def hides(self, value: Any, last: Any, span: float | None) -> bool:
        """Whether the deadband covers the step. While the range is not known, a percent deadband covers none."""
        width = self.deadband * (span or 0) / 100 if self.is_percent else self.deadband
        values, lasts = (each if isinstance(each, list | tuple) else [each] for each in (value, last))
        return len(values) == len(lasts) and all(
            abs(float(new) - float(old)) <= width for new, old in zip(values, lasts, strict=True)
        )
