"""A unit's ProgramManager: the active program, the templates and the results."""

from collections.abc import Callable
from datetime import datetime

from asyncua import ua

from labgate.opcua.common.notifier import Notifier, Path, Verb, node_version
from labgate.opcua.common.numbers import milliseconds
from labgate.opcua.common.sources import watch
from labgate.opcua.lads.files import OpenFiles
from labgate.opcua.lads.results import TEMPLATE_PROPERTIES, result_children, terms_in
from labgate.opcua.lads.structures import KeyValueType, as_structures, key_values
from labgate.opcua.model.instance import Children, Members, Part, node_id
from labgate.opcua.model.node import GONE, Method, Source, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import structure
from labgate.opcua.server.status_codes import status_of
from labgate.runtime.commands.caller import Caller
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.run import Run
from labgate.store import StoreError
from labgate.store.search import Criteria

_TEMPLATES = "LADS:ProgramTemplateSetType", "LADS:ProgramTemplateType"
_RESULTS = "LADS:ResultSetType", "LADS:ResultType"
_FIND_INPUTS = (
    ("StartTime", "DateTime"),
    ("EndTime", "DateTime"),
    ("SampleId", "String"),
    ("SupervisoryJobId", "String"),
    ("SupervisoryTaskId", "String"),
    ("MaxResults", "UInt32"),
    ("ContinuationPoint", "String"),
)
_FIND_OUTPUTS = ("Results", "NodeId[]"), ("ContinuationPoint", "String")


class ProgramManager:
    def __init__(
        self, space: AddressSpace, instrument: Instrument, notifier: Notifier, path: Path, files: OpenFiles
    ) -> None:
        self._space, self._instrument, self._path, self._files = space, instrument, path, files
        self._templates_version = notifier.report_members(
            instrument.templates.listed, (*path, "ProgramTemplateSet"), _TEMPLATES, Verb.NodeDeleted
        )
        # A result that leaves the set is still there under its NodeId.
        self._results_version = notifier.report_members(
            instrument.results.listed, (*path, "ResultSet"), _RESULTS, Verb.ReferenceDeleted
        )

    def children(self) -> Children:
        templates, results = self._instrument.templates.listed, self._instrument.results.listed
        return {
            "ActiveProgram": self._active_program(),
            **(self._transfers() if self._instrument.templates.takes_uploads else {}),
            "FindResults": Method(self._find, _FIND_INPUTS, _FIND_OUTPUTS),
            "ProgramTemplateSet": Part(
                children=node_version(self._templates_version),
                members=Members(_TEMPLATES[1], lambda: templates.value, self._template),
            ),
            "ResultSet": Part(
                children=node_version(self._results_version),
                members=Members(_RESULTS[1], lambda: results.value, self._result, immutable=True),
            ),
        }

    def _transfers(self) -> Children:
        instrument = self._instrument

        async def download(_: Caller, template_id: str) -> tuple[list[object], bytes]:
            parameters, blob = await instrument.templates.download(template_id)
            return as_structures(KeyValueType, parameters), blob

        return {
            "Upload": Method(
                instrument.unit_commands.upload, arguments=lambda parameters, blob: (key_values(parameters), blob)
            ),
            "Download": Method(download),
            "Remove": Method(instrument.unit_commands.remove),
        }

    async def _find(
        self,
        _: Caller,
        since: datetime,
        until: datetime,
        sample: str,
        job: str,
        task: str,
        count: int,
        continuation: str,
    ) -> tuple[list[ua.NodeId], str]:
        # OPC UA's earliest time stands for none.
        criteria = Criteria(since, until if until > ua.FILETIME_EPOCH_AS_UTC_DATETIME else None, sample, job, task)
        run_ids, rest = await self._instrument.results.find(criteria, count, continuation)
        return [node_id(*self._path, "ResultSet", each) for each in run_ids], rest

    def _active_program(self) -> Children:
        """After a run it keeps that run's last values."""
        latest, listed = self._instrument.runs.latest, self._instrument.templates.listed

        def of_run(show: Callable[[Run], object], ticks: bool = False) -> Source:
            return Source(lambda: show(latest.value) if latest.value else None, [latest, listed], ticks)

        def template(run: Run) -> object:
            name = run.start.template.id
            node = node_id(*self._path, "ProgramTemplateSet", name) if name in listed.value else ua.NodeId()
            return structure("AMB:NameNodeIdDataType")(ua.LocalizedText(name), node)

        return {
            "DeviceProgramRunId": of_run(lambda run: run.start.id),
            "CurrentProgramTemplate": of_run(template),
            "CurrentStepName": of_run(lambda run: run.step and run.step.name),
            "CurrentStepNumber": of_run(lambda run: run.step and run.step.number),
            "CurrentRuntime": of_run(lambda run: milliseconds(run.runtime.seconds), ticks=True),
            "CurrentPauseTime": of_run(lambda run: milliseconds(run.pause_time.seconds), ticks=True),
            "CurrentStepRuntime": of_run(lambda run: run.step and milliseconds(run.step_runtime.seconds), ticks=True),
            "EstimatedRuntime": of_run(lambda run: milliseconds(run.procedure.estimated_runtime)),
            "EstimatedStepRuntime": of_run(lambda run: run.step and milliseconds(run.step.runtime)),
            "EstimatedStepNumbers": of_run(lambda run: run.procedure.step_count),
        }

    async def _template(self, template_id: str) -> Children | None:
        listed = self._instrument.templates.listed
        if template_id not in listed.value:
            return None

        def source(field: str) -> Source:
            return watch(listed, lambda now: getattr(now[template_id], field) if template_id in now else GONE)

        return {name: source(field) for name, field in TEMPLATE_PROPERTIES.items()}

    async def _result(self, run_id: str) -> Children | None:
        results = self._instrument.results
        try:
            result = await results.get(run_id)
        except StoreError as error:  # It fails this operation, and not the others of its request.
            raise StatusError(status_of(error)) from error
        if result is None:
            return None
        for term in terms_in(result.variables):
            self._space.add_term(term)
        return result_children(result, lambda file: self._files.children(results, run_id, file))
