"""A functional unit's state machine and its methods."""

from functools import partial
from typing import Any

from labgate.opcua.common.machines import state_machine
from labgate.opcua.lads import structures
from labgate.opcua.model.instance import Children
from labgate.opcua.model.node import Method
from labgate.runtime.commands.caller import Caller
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.manager import StartRequest
from labgate.store.records import Outcome

DEVICE_MACHINE = "LADS:LADSDeviceStateMachineType"
UNIT_MACHINE = "LADS:FunctionalUnitStateMachineType"
RUNNING_MACHINE = "LADS:RunningStateMachineType"


def unit_state(instrument: Instrument) -> Children:
    runs = instrument.runs

    async def start_program(
        caller: Caller, template: str, properties: list[Any], job: str, task: str, samples: list[Any]
    ) -> str:
        request = StartRequest(template, structures.key_values(properties), job, task, structures.samples(samples))
        return (await instrument.start_program(caller, request)).start.id

    async def start(caller: Caller, properties: list[Any]) -> None:
        await start_program(caller, str(instrument.templates.default), properties, "", "", [])

    holding = {
        "Hold": Method(partial(instrument.hold, held=True)),
        "Unhold": Method(partial(instrument.hold, held=False)),
    }
    return {
        **state_machine(runs.unit, UNIT_MACHINE, inner=runs.running),
        "RunningStateMachine": {
            **state_machine(runs.running, RUNNING_MACHINE),
            **(holding if instrument.can_hold else {}),
        },
        "StartProgram": Method(start_program),
        **({"Start": Method(start, also_accepts=structures.KeyValueType)} if instrument.templates.default else {}),
        "Stop": Method(partial(instrument.halt, outcome=Outcome.STOPPED), urgent=True),
        "Abort": Method(partial(instrument.halt, outcome=Outcome.ABORTED), urgent=True),
        "Clear": Method(instrument.clear),
    }
