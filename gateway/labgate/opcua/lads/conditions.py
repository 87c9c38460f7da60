"""What all OPC UA conditions have: the fields of their events, variables that show those, and their methods."""

from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua

from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.sources import watch
from labgate.opcua.model.declarations import states
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Children, Part, node_id
from labgate.opcua.model.node import Method, NodeValue, Source
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import standard
from labgate.opcua.model.values import plain_value
from labgate.runtime.alarms.condition import LONGEST_SHELVING, Condition, ConditionRecord

_SHELVING = "ShelvedStateMachineType"


def condition_event(
    condition: Condition[Any], kind: str, path: Path, source: Path, severity: int, text: str, fields: dict[str, Any]
) -> Event:
    """`fields` are those of its own kind, and give the `ConditionClass` by its name."""
    record: ConditionRecord = condition.record.value
    shelving = (
        "Unshelved" if not record.shelved_until else "OneShotShelved" if record.is_shelved_once else "TimedShelved"
    )
    condition_class = standard(fields.pop("ConditionClass"))
    fields = {
        "ConditionClassId": condition_class.id,
        "ConditionClassName": ua.LocalizedText(condition_class.display_name),
        "BranchId": ua.NodeId(),
        "InputNode": ua.NodeId(),
        "SuppressedOrShelved": bool(record.shelved_until),
        "MaxTimeShelved": LONGEST_SHELVING * 1000,
        **state_fields("ShelvingState", _SHELVING, shelving),
        "Retain": record.is_retained,
        "ClientUserId": record.commented_by,
        "Comment": ua.LocalizedText(record.comment),
        "Comment__SourceTimestamp": record.commented_at or record.changed_at,
        "Quality": ua.StatusCode(),
        "Quality__SourceTimestamp": record.changed_at,
        "LastSeverity__SourceTimestamp": record.changed_at,
    } | fields
    for name, is_so, yes, no in (
        ("EnabledState", record.enabled, "Enabled", "Disabled"),
        ("ActiveState", record.is_active, "Active", "Inactive"),
        ("AckedState", record.acknowledged, "Acknowledged", "Unacknowledged"),
    ):
        fields |= {name: ua.LocalizedText(yes if is_so else no), f"{name}__Id": is_so}
    event = Event(kind, node_id(*source), source[1], severity, text, **fields)
    event.fields |= {
        (): ua.Variant(node_id(*path)),  # The ConditionId.
        ("EventId",): ua.Variant(bytes.fromhex(record.revision)),
        ("Time",): ua.Variant(record.changed_at),
        ("ReceiveTime",): ua.Variant(record.changed_at),
    }
    return event


def state_fields(name: str, machine: str, state: str | None) -> dict[str, Any]:
    """With no state, the machine is not active."""
    shown, node = (ua.LocalizedText(state), states(machine)[state].id) if state else (None, None)
    return {f"{name}__CurrentState": shown, f"{name}__CurrentState__Id": node}


def condition_part(
    space: AddressSpace,
    notifier: Notifier,
    condition: Condition[Any],
    kind: str,
    latest: Callable[[], Event],
    more: Callable[[], Children] = dict,
) -> Part:
    """Its variables are the fields of its latest event."""
    was_enabled = condition.record.value.enabled

    def report(record: ConditionRecord) -> None:
        """A condition raises one event when it is disabled, and no more until it is enabled."""
        nonlocal was_enabled
        if record.enabled or was_enabled:
            notifier.events.emit(latest())
        was_enabled = record.enabled

    def children() -> Children:
        variables = _variables(condition, latest, ())
        shelving = {**variables.pop("ShelvingState").children, **_shelving(condition)}
        return {**variables, **_methods(condition), "ShelvingState": shelving, **more()}

    condition.record.watch(report)
    space.add_condition(notifier.events, latest)
    return Part(kind, children)


def _variables(condition: Condition[Any], latest: Callable[[], Event], above: Path) -> dict[str, Any]:
    def field(path: Path) -> Source:
        def read(_: object) -> object:
            value = latest().fields[path].Value
            is_inactive = value is None and "CurrentState" in path
            return NodeValue(status=ua.StatusCodes.BadStateNotActive) if is_inactive else plain_value(value)

        return watch(condition.record, read, bursts=True)

    fields = latest().fields
    paths = dict.fromkeys(path[: len(above) + 1] for path in fields if path[: len(above)] == above and path != above)
    return {
        path[-1]: Part(children=_variables(condition, latest, path), value=field(path) if path in fields else None)
        for path in paths
    }


def _methods(condition: Condition[Any]) -> Children:
    def comment(event_id: bytes, text: ua.LocalizedText, acknowledge: bool = False) -> tuple[str, str, bool]:
        return event_id[:64].hex(), plain_value(text), acknowledge

    return {
        "Enable": Method(condition.enable, arguments=lambda: [True]),
        "Disable": Method(condition.enable, arguments=lambda: [False]),
        "AddComment": Method(condition.comment, arguments=comment),
        "Acknowledge": Method(condition.comment, arguments=partial(comment, acknowledge=True)),
    }


def _shelving(condition: Condition[Any]) -> Children:
    return {
        "UnshelveTime": Source(lambda: condition.shelved_for * 1000.0, [condition.record], ticks=True),
        "TimedShelve": Method(condition.shelve, arguments=lambda milliseconds: [milliseconds / 1000]),
        "OneShotShelve": Method(condition.shelve, arguments=lambda: [None]),
        "Unshelve": Method(condition.unshelve),
    }
