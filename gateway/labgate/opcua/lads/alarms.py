"""The alarms on an instrument's values, each below its function."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from asyncua import ua

from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.lads.conditions import condition_event, condition_part, state_fields
from labgate.opcua.model.events import Event
from labgate.opcua.model.instance import Children, CrossReference, Part, node_id
from labgate.opcua.model.space import AddressSpace
from labgate.runtime.alarms.alarm import Alarm
from labgate.runtime.alarms.judge import NOT_GOOD
from labgate.runtime.core.events import Severity
from labgate.runtime.instrument import Instrument

_TYPES = {"level": "ExclusiveLevelAlarmType", "deviation": "ExclusiveDeviationAlarmType", "state": "OffNormalAlarmType"}
_LEVEL_NAMES = {"SensorValue": "AlarmMonitor", "TotalizedValue": "TotalAlarm"}
_LIMIT_MACHINE = "ExclusiveLimitStateMachineType"


class AlarmNodes:
    def __init__(self, space: AddressSpace, instrument: Instrument, notifier: Notifier, unit: Path) -> None:
        self._unit = unit
        self._parts: dict[str, dict[str, Part]] = {}
        """By function, and then by their own name."""
        for alarm in instrument.alarms.all:
            function, name = alarm.watch.variable.path[0], _name(alarm)
            latest = partial(_event, alarm, (*unit, "FunctionSet", function), name)
            self._parts.setdefault(function, {})[name] = condition_part(
                space, notifier, alarm, _TYPES[alarm.watch.kind], latest
            )

    def added_to(self, functions: Children) -> Children:
        def with_alarms(function: Part, alarms: Children) -> Part:
            own = function.children
            return replace(function, children=lambda: {**(own() if callable(own) else own), **alarms})

        return {**functions, **{name: with_alarms(functions[name], each) for name, each in self._parts.items()}}

    def references(self) -> Iterator[CrossReference]:
        for name, alarms in self._parts.items():
            function = (*self._unit[2:], "FunctionSet", name)
            yield CrossReference(self._unit[2:], "HasEventSource", function)
            yield from (CrossReference(function, "HasCondition", (*function, each)) for each in alarms)


def _name(alarm: Alarm) -> str:
    """LADS gives `AlarmMonitor` to a sensor's limits, and to a controller's deviation."""
    if alarm.watch.kind == "level":
        return _LEVEL_NAMES.get(alarm.watch.variable.path[-1], "LevelAlarm")
    return "AlarmMonitor" if alarm.watch.kind == "deviation" else "StateAlarm"


def _event(alarm: Alarm, function: Path, name: str) -> Event:
    record, watch = alarm.record.value, alarm.watch
    fields: dict[str, Any] = {
        "ConditionName": alarm.name,
        "ConditionClass": "ProcessConditionClassType",
        "InputNode": node_id(*function, *watch.variable.path[1:]),
        "LastSeverity": ua.UInt16(record.last_severity),
        "OnDelay": watch.config.delay * 1000.0,
        "Quality": ua.StatusCode(ua.StatusCodes.Bad if NOT_GOOD in record.levels else 0),
    }
    if watch.kind == "state":
        fields["NormalState"] = ua.NodeId()
    else:
        fields |= state_fields("LimitState", _LIMIT_MACHINE, record.level if record.level in watch.limits else None)
        for level, limit in watch.limits.items():
            fields |= {f"{level}Limit": float(limit), f"{level}Deadband": float(watch.config.deadband or 0)}
    if watch.kind == "deviation":
        fields["SetpointNode"] = node_id(*function, "TargetValue")
    return condition_event(
        alarm, _TYPES[watch.kind], (*function, name), function, record.severity or Severity.INFO, alarm.text, fields
    )
