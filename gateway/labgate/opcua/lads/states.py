"""A functional unit's state machine and its methods."""

from typing import Any

from labgate.opcua.common.machines import state_machine
from labgate.opcua.lads import structures
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Method
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.manager import StartRequest

DEVICE_MACHINE = "LADS:LADSDeviceStateMachineType"
UNIT_MACHINE = "LADS:FunctionalUnitStateMachineType"
RUNNING_MACHINE = "LADS:RunningStateMachineType"


def unit_state(instrument: Instrument) -> Children:
    runs, commands = instrument.runs, instrument.unit_commands

    def program(template: str, properties: list[Any], job: str, task: str, samples: list[Any]) -> list[StartRequest]:
        return [StartRequest(template, structures.key_values(properties), job, task, structures.samples(samples))]

    start = Method(
        commands.start,
        also_accepts=structures.KeyValueType,
        arguments=lambda properties: program(str(instrument.templates.default), properties, "", "", []),
        answer=lambda run_id: None,
    )
    holding = {"Hold": Method(commands.hold), "Unhold": Method(commands.unhold)}
    return {
        **state_machine(runs.unit, UNIT_MACHINE, inner=runs.running),
        "RunningStateMachine": {
            **state_machine(runs.running, RUNNING_MACHINE),
            **(holding if instrument.can_hold else {}),
        },
        "StartProgram": Method(commands.start, arguments=program),
        **({"Start": start} if instrument.templates.default else {}),
        "Stop": Method(commands.stop),
        "Abort": Method(commands.abort),
        "Clear": Method(commands.clear),
    }
