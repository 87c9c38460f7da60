"""A stored result as a ResultType. Nothing in it changes or can be written."""

from collections.abc import Callable, Iterable, Iterator

from labgate.opcua.common.numbers import milliseconds
from labgate.opcua.common.sources import our_property, status_if
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.lads.structures import KeyValueType, SampleInfoType, as_structures
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import NodeValue, Reference
from labgate.opcua.model.space import Term
from labgate.opcua.model.table import standard
from labgate.runtime.runs.results import by_name
from labgate.runtime.runs.verdicts import FAILED, verdict_of
from labgate.store.records import File, Result, Variable

TEMPLATE_PROPERTIES = {
    "DeviceTemplateId": "id",
    "Author": "author",
    "Description": "description",
    "Version": "version",
    "Created": "created",
    "Modified": "modified",
}
_MEANINGS = {
    "Outcome": "How the run ended: completed, stopped, aborted, interrupted or failed.",
    "Verdict": "Whether what was measured is as it should be: passed, failed or none.",
    "Reason": "Why the run did not complete, or a note on it.",
    "ASM": "The measurement as an Allotrope ASM document.",
}


def result_children(result: Result, file_children: Callable[[File], Children]) -> Children:
    start, certainty = result.start, status_if(result.stopped_is_known)
    # A maintenance task's result has a Verdict of its own, which a person gave.
    has_verdict = any(each.name == "Verdict" for each in result.variables)
    verdict = [] if has_verdict else [Variable("Verdict", text=verdict_of(result))]

    def file_part(file: File) -> Part:
        return Part("LADS:ResultFileType", {"Name": file.name, "MimeType": file.mime_type, "File": file_children(file)})

    return {
        "DeviceProgramRunId": start.id,
        "ApplicationUri": start.application_uri,
        "User": start.user,
        "Description": _description(result),
        "SupervisoryJobId": start.job,
        "SupervisoryTaskId": start.task,
        "Properties": as_structures(KeyValueType, start.properties),
        "Samples": as_structures(SampleInfoType, start.samples),
        "ProgramTemplate": {name: getattr(start.template, field) for name, field in TEMPLATE_PROPERTIES.items()},
        "Started": start.started,
        "Stopped": NodeValue(result.stopped, certainty),
        "TotalRuntime": NodeValue(milliseconds(result.total_runtime), certainty),
        "TotalPauseTime": NodeValue(milliseconds(result.pause_time), certainty),
        "EstimatedRuntime": milliseconds(result.estimated_runtime),
        "VariableSet": _set_of((each.name, _variable(each)) for each in (*result.variables, *verdict)),
        "Seq": our_property("UInt64", result.seq),
        "FileSet": _set_of((each.name, file_part(each)) for each in result.files),
    }


def terms_in(variables: Iterable[Variable]) -> Iterator[str]:
    for each in variables:
        if each.term:
            yield each.term
        yield from terms_in(each.members)


def _description(result: Result) -> str:
    reason = f" ({result.reason})" if result.reason else ""
    verdict = ", with the verdict failed" if verdict_of(result) == FAILED else ""
    return f"{result.start.template.id} on {result.start.instrument}: {result.outcome}{reason}{verdict}"


def _set_of(members: Iterable[tuple[str, Part]]) -> Children:
    return fixed_set(by_name(members, reserved={"NodeVersion"}), version="1")


def _variable(variable: Variable) -> Part:
    """LADS allows only simple types here, which have no EngineeringUnits. So the Description names the unit."""
    terms = [Reference(standard("HasDictionaryEntry"), True, Term(variable.term))] if variable.term else []
    meaning = _MEANINGS.get(variable.name, "Recorded by the run.")
    if variable.value is None:
        members = {each.name: _variable(each) for each in variable.members}
        return Part("BaseObjectType", members, description=meaning, links=terms)
    return Part(
        "BaseDataVariableType",
        value=variable.value,
        data_type={str: "String", bool: "Boolean"}.get(type(variable.value), "Double"),
        description=f"in {variable.unit}" if variable.unit else meaning,
        links=terms,
    )
