"""Maintenance tasks as OPC UA conditions, and the operation counters."""

from functools import partial
from typing import Any

from asyncua import ua

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.sources import watch
from labgate.opcua.lads.results import milliseconds
from labgate.opcua.model.declarations import states
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Children, Part, node_id
from labgate.opcua.model.node import Method, Source, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import standard
from labgate.opcua.model.values import enum_value, plain_value
from labgate.runtime.core.events import Severity
from labgate.runtime.maintenance.counters import Counters
from labgate.runtime.maintenance.records import TaskRecord, Verdict
from labgate.runtime.maintenance.task import MaintenanceTask

TASK_MACHINE = "AMB:MaintenanceEventStateMachineType"
_TASK_TYPE = "LADS:MaintenanceTaskType"


def operation_counters(counters: Counters) -> Children:
    return {
        "PowerOnDuration": Source(lambda: milliseconds(counters.counts.power_on_seconds), ticks=True),
        "OperationDuration": Source(lambda: milliseconds(counters.counts.operating_seconds), ticks=True),
        "OperationCycleCounter": Part(
            value=Source(lambda: counters.counts.cycles, [counters.changed]), data_type="UInt64"
        ),
    }


def maintenance_task(space: AddressSpace, task: MaintenanceTask, notifier: Notifier, device: Path) -> Part:
    """Its variables are the fields of its latest event."""
    latest = partial(_event, task, device)
    was_enabled = task.record.value.enabled

    def report(record: TaskRecord) -> None:
        """A disabled condition tells of that, and then of nothing until it is enabled."""
        nonlocal was_enabled
        if record.enabled or was_enabled:
            notifier.events.emit(latest())
        was_enabled = record.enabled

    task.record.watch(report)
    space.add_condition(notifier.events, latest)
    return Part(_TASK_TYPE, lambda: _variables(task, device) | _methods(task))


def _event(task: MaintenanceTask, device: Path) -> Event:
    record, config = task.record.value, task.config
    kind = standard("AMB:ExternalCheckConditionClassType" if config.check_weight else "AMB:ServicingConditionClassType")
    fields: dict[str, Any] = {
        "ConditionName": task.name,
        "ConditionClassId": kind.id,
        "ConditionClassName": ua.LocalizedText(kind.display_name),
        "BranchId": ua.NodeId(),
        "InputNode": ua.NodeId(),
        "NormalState": ua.NodeId(),
        "SuppressedOrShelved": False,
        "Retain": record.enabled and (record.due or not record.acknowledged),
        "ClientUserId": record.commented_by,
        "Comment": ua.LocalizedText(record.comment),
        "Comment__SourceTimestamp": record.commented_at or record.since,
        "Quality": ua.StatusCode(),
        "Quality__SourceTimestamp": record.changed_at,
        "LastSeverity": ua.UInt16(Severity.INFO if record.due else Severity.WARNING if record.has_been_due else 0),
        "LastSeverity__SourceTimestamp": record.changed_at,
        "MaintenanceState__CurrentState": ua.LocalizedText(record.phase),
        "MaintenanceState__CurrentState__Id": states(TASK_MACHINE)[record.phase].id,
        "PlannedDate": task.due_date,
        "LastExecutionDate": record.last_done,
        "RecurrencePeriod": config.every_days and config.every_days * 86_400_000.0,
        "LastOperatingTime": record.since_operating * 1000.0 if config.every_operating_hours else None,
        "NextOperatingTime": milliseconds(task.due_operating_seconds),
    }
    for name, is_so, yes, no in (
        ("EnabledState", record.enabled, "Enabled", "Disabled"),
        ("ActiveState", record.due, "Active", "Inactive"),
        ("AckedState", record.acknowledged, "Acknowledged", "Unacknowledged"),
    ):
        fields |= {name: ua.LocalizedText(yes if is_so else no), f"{name}__Id": is_so}
    text = f"{config.description or task.name} {'is due' if record.due else 'is not due'}"
    event = Event(
        _TASK_TYPE, node_id(*device), device[-1], Severity.WARNING if record.due else Severity.INFO, text, **fields
    )
    event.fields |= {
        (): ua.Variant(node_id(*device, "Maintenance", task.name)),  # The ConditionId.
        ("EventId",): ua.Variant(bytes.fromhex(record.revision)),
        ("Time",): ua.Variant(record.changed_at),
        ("ReceiveTime",): ua.Variant(record.changed_at),
    }
    return event


def _variables(task: MaintenanceTask, device: Path) -> dict[str, Any]:
    def field(*path: str) -> Source:
        return watch(task.record, lambda _: plain_value(_event(task, device).fields[path].Value))

    paths = [path for path in _event(task, device).fields if path and path[0] != "MaintenanceState"]
    variables = {
        name: Part(children={path[1]: field(*path) for path in paths if path[:-1] == (name,)}, value=field(name))
        for name, *below in paths
        if not below
    }
    return {**variables, "MaintenanceState": state_machine(task.machine, TASK_MACHINE)}


def _methods(task: MaintenanceTask) -> dict[str, Method]:
    def judgement(result: int, comment: ua.LocalizedText) -> tuple[Verdict, str]:
        verdict = next((each for each in Verdict if enum_value("LADS:MaintenanceTaskResultEnum", each) == result), None)
        if verdict is None:
            raise StatusError(ua.StatusCodes.BadOutOfRange, f"{result} is no MaintenanceTaskResultEnum")
        return verdict, plain_value(comment)

    def comment(event_id: bytes, text: ua.LocalizedText, acknowledge: bool = False) -> tuple[str, str, bool]:
        return event_id[:64].hex(), plain_value(text), acknowledge

    return {
        "StartTask": Method(task.start),
        "StopTask": Method(task.stop, arguments=judgement),
        "ResetTask": Method(task.reset),
        "Enable": Method(task.enable, arguments=lambda: [True]),
        "Disable": Method(task.enable, arguments=lambda: [False]),
        "AddComment": Method(task.comment, arguments=comment),
        "Acknowledge": Method(task.comment, arguments=partial(comment, acknowledge=True)),
    }
