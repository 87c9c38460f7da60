"""From a form to one of the runtime's commands, and from its outcome to words."""

import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, TypeVar

import anyio

from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.instrument import Instrument
from labgate.runtime.maintenance.records import Verdict
from labgate.runtime.maintenance.task import MaintenanceTask
from labgate.runtime.runs.manager import StartRequest
from labgate.runtime.runs.next_sample import sample_to_name
from labgate.runtime.runs.verdicts import FAILED, PASSED
from labgate.runtime.runs.worklist import checked_sample, read_samples
from labgate.sdk.text import decode_text
from labgate.store.records import KeyValue, Sample
from labgate.web.rows import row_of, segment
from labgate.web.source import Site

T = TypeVar("T")

LONGEST_WAIT = 600.0
PROPERTY = "property:"
_VERDICTS = {PASSED: " It has passed.", FAILED: " It has FAILED: it is outside its tolerance."}


@dataclass(frozen=True)
class Form:
    fields: Mapping[str, str]
    file_name: str = ""
    file: bytes = b""

    def __getitem__(self, key: str) -> str:
        return self.fields.get(key, "")

    @property
    def content(self) -> bytes:
        """The file, or else the text that was pasted."""
        if self.file_name and self["text"].strip():
            raise Failure(Cause.BAD_ARGUMENT, "give a file or a text, and not both")
        return self.file if self.file_name else self["text"].replace("\r\n", "\n").encode()


@dataclass(frozen=True)
class Reply:
    text: str
    status: int = 200
    is_good: bool = True
    link: str = ""
    """To the result that it tells of."""
    goes_to: str = ""
    excerpt: list[tuple[int, str, bool]] = field(default_factory=list)
    """The lines around a mistake: each one's number and text, and whether it is the one."""
    asks: Mapping[str, str] = field(default_factory=dict)
    """The fields that send the command after all."""


@dataclass(frozen=True)
class Order:
    command: Command
    arguments: tuple[Any, ...]
    done: str | Callable[[Any], Awaitable[Reply]]
    """What the person is told, or what makes that of the command's result."""
    question: str = ""
    is_timed: bool = True
    """False for what takes long to send, and changes nothing in the instrument."""


def order_of(form: Form, site: Site) -> Order:
    """Raises Failure."""
    assert site.operating
    if form["action"] == "acknowledge":
        return Order(site.operating.acknowledge, (form["entry"], form["comment"]), "It is acknowledged.")
    if (instrument := site.instrument(form["instrument"])) is None:
        raise Failure(Cause.NOT_FOUND, f"the mapping has no instrument {form['instrument'][:80]!r}")
    return _named(_ORDERS, form["action"], "command")(form, instrument)


def excerpt(form: Form, refusal: str) -> list[tuple[int, str, bool]]:
    if not (found := re.match(r"line ([0-9]{1,9})\b", refusal)):
        return []
    wrong = int(found[1])
    first = max(wrong - 2, 1)
    lines = decode_text(form.content).split("\n", wrong + 2)[first - 1 : wrong + 2]
    return [(number, line[:200], number == wrong) for number, line in enumerate(lines, first)]


def _operation(form: Form, instrument: Instrument) -> Order:
    operation = _named(instrument.operations, form["operation"], "command")
    arguments, question = operation.read(form["value"])
    return Order(operation.command, arguments, f"{operation.label}: done.", question)


def _request(form: Form, instrument: Instrument, sample: str) -> tuple[StartRequest, str]:
    """Also gives the question that the person must confirm. A run that only measures has none."""
    given = {key.removeprefix(PROPERTY): text.strip() for key, text in form.fields.items() if key.startswith(PROPERTY)}
    properties = tuple(KeyValue(key, text) for key, text in given.items() if text)
    named = (Sample(id=checked_sample(sample)),) if sample.strip() else ()
    request = StartRequest(form["template"], properties, form["job"].strip(), form["task"].strip(), named)
    details = ", ".join(f"{each.key} {each.value}" for each in properties)
    question = f"Start {request.template_id} on {instrument.name}" + f", with {details}" * bool(details) + "?"
    return request, "" if instrument.templates.only_looks(request.template_id, properties) else question


def _start(form: Form, instrument: Instrument) -> Order:
    request, question = _request(form, instrument, form["sample"])
    return Order(instrument.unit_commands.start, (request,), f"{request.template_id} has started.", question)


def _measure(form: Form, instrument: Instrument) -> Order:
    sample = sample_to_name(instrument.runs, form["sample"].strip(), form["scan"], form["next"])
    request, question = _request(form, instrument, sample)
    return Order(instrument.unit_commands.start, (request,), lambda run_id: _stored(instrument, run_id), question)


async def _stored(instrument: Instrument, run_id: str) -> Reply:
    with anyio.move_on_after(LONGEST_WAIT):
        await instrument.results.listed.until(lambda listed: run_id in listed)
        await instrument.runs.busy.until(lambda is_busy: not is_busy)
    if (result := await instrument.results.get(run_id)) is None:
        return Reply("It is still going. Its result will be in the list.")
    row = row_of(result)
    subject = ", ".join(row.samples) or row.task or row.template
    if row.outcome != "completed":
        return Reply(f"{subject} was not measured ({row.outcome}): {row.reason}", 409, False, row.url)
    value = f": {row.value}" if row.value else ""
    text = f"Stored {subject}{value}.{_VERDICTS.get(row.verdict, '')}"
    return Reply(text, is_good=row.verdict != FAILED, link=row.url)


def _upload(form: Form, instrument: Instrument) -> Order:
    async def stored(template_id: str) -> Reply:
        page = f"/instruments/{segment(instrument.name)}/programs?template={segment(template_id)}"
        return Reply(f"The program {template_id} is stored.", goes_to=page)

    parameters = [KeyValue("DeviceTemplateId", name)] if (name := form["name"].strip()) else []
    arguments = parameters, form.content, PurePath(form.file_name).stem
    return Order(instrument.unit_commands.upload, arguments, stored, is_timed=False)


def _remove(form: Form, instrument: Instrument) -> Order:
    name = form["template"]
    return Order(instrument.unit_commands.remove, (name,), f"{name} is removed.", f"Remove the program {name}?")


def _load_list(form: Form, instrument: Instrument) -> Order:
    samples = read_samples(form.content)
    told = f"The list has {len(samples)} sample{'s' * (len(samples) != 1)}."
    return Order(instrument.worklist.load, (samples,), told, is_timed=False)


def _skip(form: Form, instrument: Instrument) -> Order:
    place = int(form["place"]) if re.fullmatch("[0-9]{1,6}", form["place"]) else -1
    return Order(instrument.worklist.skip, (place, form["sample"]), f"{form['sample']} is skipped.")


def _task(form: Form, instrument: Instrument) -> MaintenanceTask:
    return _named({each.name: each for each in instrument.maintenance}, form["task"], "task")


def _start_task(form: Form, instrument: Instrument) -> Order:
    task = _task(form, instrument)
    if not task.config.check_weight:
        return Order(task.start, (), "Do the work now, and then say how it went.")
    return Order(task.start, (), lambda _: _stored(instrument, task.record.value.run_id))


def _end_task(form: Form, instrument: Instrument) -> Order:
    verdict = _named({each.value: each for each in Verdict}, form["verdict"], "verdict")
    return Order(_task(form, instrument).stop, (verdict, form["comment"]), "The task's result is stored.")


def _named(known: Mapping[str, T], name: str, kind: str) -> T:
    if name not in known:
        raise Failure(Cause.NOT_FOUND, f"there is no {kind} {name[:80]!r}")
    return known[name]


_ORDERS: dict[str, Callable[[Form, Instrument], Order]] = {
    "operation": _operation,
    "start": _start,
    "measure": _measure,
    "stop": lambda _, it: Order(it.unit_commands.stop, (), f"{it.name} is stopped."),
    "abort": lambda _, it: Order(it.unit_commands.abort, (), "The run is aborted."),
    "hold": lambda _, it: Order(it.unit_commands.hold, (), "The run is on hold."),
    "unhold": lambda _, it: Order(it.unit_commands.unhold, (), "The run goes on.", f"Let {it.name} go on?"),
    "clear": lambda _, it: Order(it.unit_commands.clear, (), "It is cleared."),
    "upload": _upload,
    "remove": _remove,
    "load-list": _load_list,
    "close-list": lambda _, it: Order(it.worklist.load, ((),), "The list is closed.", "Close this list of samples?"),
    "skip": _skip,
    "start-task": _start_task,
    "end-task": _end_task,
}
