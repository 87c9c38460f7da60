"""A CNC machine as a MachineToolType."""

from collections.abc import Callable, Mapping
from functools import partial

from labgate.opcua.common.identification import machine_identification
from labgate.opcua.common.machines import machinery_item_state, state_machine
from labgate.opcua.common.notifier import Notifier, Path, Verb, node_version
from labgate.opcua.common.sources import node_value, status_if, watch
from labgate.opcua.model.declarations import transitions
from labgate.opcua.model.instance import Children, Members, Part
from labgate.opcua.model.node import GONE, NodeValue, Source
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import Standard
from labgate.opcua.model.values import enum_value
from labgate.runtime.capabilities.machining.production import Production
from labgate.runtime.core.observable import Live
from labgate.runtime.core.reading import Reading
from labgate.runtime.core.state_machine import State, StateMachine, Transition
from labgate.runtime.instrument import Instrument
from labgate.sdk import PART_COUNT, RunState

PROGRAM_MACHINE = "MachineTool:ProductionProgramStateMachineType"
JOB = "programs"
_JOB_MACHINE = "MachineTool:ProductionJobStateMachineType"
_JOBS = "MachineTool:ProductionJobListType", "MachineTool:ProductionJobType"
_PROGRAMS = "OrderedListType", "MachineTool:ProductionProgramType"


def add_machine_tool(space: AddressSpace, instrument: Instrument, production: Production, notifier: Notifier) -> None:
    path = ("Machines", instrument.name, "Production")
    notifier.report_transitions(
        production.machine,
        PROGRAM_MACHINE,
        (*path, "ActiveProgram", "State"),
        lambda: {"Name": production.active.value.name or "", "JobIdentifier": _job_of_active(production)},
    )
    plan = _plan(production, notifier, (*path, "ProductionPlan"))
    machine = Part(
        "MachineTool:MachineToolType", partial(_machine, instrument, production, plan), events=notifier.events
    )
    space.add("Machinery:Machines", instrument.name, machine, "Organizes")


def _job_of_active(production: Production) -> str:
    return JOB if production.active.value.name in production.programs.value else ""


def _machine(instrument: Instrument, production: Production, plan: Part) -> Children:
    def reported(show: Callable[[RunState], int | None]) -> Source:
        def read(reading: Reading[RunState]) -> NodeValue:
            return node_value(reading.part(show(reading.value) if reading.value else None))

        return watch(production.reading, read)

    def of_active(show: Callable[[str], object], unnamed: object) -> Source:
        def read() -> object:
            active = production.active.value
            return NodeValue(show(active.name), status_if(active.known)) if active.name else unnamed

        return Source(read, [production.active, production.programs])

    mode = reported(lambda state: enum_value("MachineTool:MachineOperationMode", state.mode) if state.mode else None)
    parts = reported(lambda state: int(state.values[PART_COUNT]) % 2**32 if PART_COUNT in state.values else None)
    return {
        "Identification": machine_identification(instrument),
        "MachineryBuildingBlocks": {"MachineryItemState": machinery_item_state(instrument.item_state)},
        "Monitoring": {"MachineTool": {"OperationMode": mode, "MachineryItemState": None}},
        "Production": {
            "ActiveProgram": {
                "Name": of_active(str, None),
                "NumberInList": of_active(lambda name: production.number_of(name) or 0, 0),
                "JobIdentifier": of_active(lambda _: _job_of_active(production), ""),
                "State": {
                    **state_machine(production.machine, PROGRAM_MACHINE),
                    "LastTransition": _last_transition(production),
                },
            },
            "ProductionPlan": plan,
            "Statistics": {"PartsProducedInLifetime": parts},
        },
    }


def _last_transition(production: Production) -> Part:
    def of_transition(show: Callable[[Standard], object]) -> Source:
        def read(step: Transition | None) -> object:
            return step and show(transitions(PROGRAM_MACHINE)[step.source, step.target])

        return watch(production.last_transition, read, bursts=True)

    return Part(
        children={"Id": of_transition(lambda node: node.id)}, value=of_transition(lambda node: node.display_name)
    )


def _plan(production: Production, notifier: Notifier, path: Path) -> Part:
    """Programs must belong to a job, and a job must have a program. So the job is there only while they are."""
    programs = production.programs
    jobs: Live[Mapping[str, None]] = Live({JOB: None} if programs.value else {})
    programs.watch(lambda now: jobs.update({JOB: None} if now else {}))
    jobs_version = notifier.report_members(jobs, path, _JOBS, Verb.NodeDeleted)
    programs_version = notifier.report_members(
        programs, (*path, JOB, "ProductionPrograms"), _PROGRAMS, Verb.NodeDeleted
    )
    never_started = StateMachine(frozenset(transitions(_JOB_MACHINE)), State("Initializing"))

    async def program(name: str) -> Children | None:
        if name not in programs.value:
            return None
        return {
            "Name": watch(programs, lambda now: name if name in now else GONE),
            "NumberInList": watch(programs, lambda now: production.number_of(name) if name in now else GONE),
        }

    async def job(name: str) -> Children | None:
        if name not in jobs.value:
            return None
        members = Members(_PROGRAMS[1], lambda: programs.value, program, reference="HasOrderedComponent")
        return {
            "Identifier": watch(jobs, lambda now: JOB if now else GONE),
            "NumberInList": watch(jobs, lambda now: 0 if now else GONE),
            "RunsCompleted": 0,
            "RunsPlanned": Part(children={"IsValid": False}, value=0),
            "State": state_machine(never_started, _JOB_MACHINE),
            "ProductionPrograms": Part(children=node_version(programs_version), members=members),
        }

    members = Members(_JOBS[1], lambda: jobs.value, job, reference="HasOrderedComponent")
    return Part(children=node_version(jobs_version), members=members)
