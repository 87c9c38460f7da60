"""Maintenance tasks as OPC UA conditions, and the operation counters."""

from functools import partial
from typing import Any

from asyncua import ua

from labgate.opcua.common.machines import state_machine
from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.numbers import milliseconds
from labgate.opcua.lads.conditions import condition_event, condition_part, state_fields
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Method, Source, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import enum_value, plain_value
from labgate.runtime.maintenance.counters import Counters
from labgate.runtime.maintenance.records import Verdict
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
    def own() -> Children:
        return {**_methods(task), "MaintenanceState": state_machine(task.machine, TASK_MACHINE)}

    return condition_part(space, notifier, task, _TASK_TYPE, partial(_event, task, device), own)


def _event(task: MaintenanceTask, device: Path) -> Event:
    record, config = task.record.value, task.config
    fields: dict[str, Any] = {
        "ConditionName": task.name,
        "ConditionClass": f"AMB:{'ExternalCheck' if config.check_weight else 'Servicing'}ConditionClassType",
        "NormalState": ua.NodeId(),
        "Comment__SourceTimestamp": record.commented_at or record.since,
        "LastSeverity": ua.UInt16(record.last_severity),
        **state_fields("MaintenanceState", TASK_MACHINE, record.phase),
        "PlannedDate": task.due_date,
        "LastExecutionDate": record.last_done,
        "RecurrencePeriod": config.every_days and config.every_days * 86_400_000.0,
        "LastOperatingTime": record.since_operating * 1000.0 if config.every_operating_hours else None,
        "NextOperatingTime": milliseconds(task.due_operating_seconds),
    }
    path = (*device, "Maintenance", task.name)
    return condition_event(task, _TASK_TYPE, path, device, record.severity, task.text, fields)


def _methods(task: MaintenanceTask) -> dict[str, Method]:
    def judgement(result: int, comment: ua.LocalizedText) -> tuple[Verdict, str]:
        verdict = next((each for each in Verdict if enum_value("LADS:MaintenanceTaskResultEnum", each) == result), None)
        if verdict is None:
            raise StatusError(ua.StatusCodes.BadOutOfRange, f"{result} is no MaintenanceTaskResultEnum")
        return verdict, plain_value(comment)

    return {
        "StartTask": Method(task.start),
        "StopTask": Method(task.stop, arguments=judgement),
        "ResetTask": Method(task.reset),
    }
