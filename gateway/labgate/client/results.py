"""Fetches stored results and their files."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from labgate.client.errors import GatewayError, Refused
from labgate.client.nodes import below, properties_of, samples_of, string
from labgate.client.records import Result
from labgate.client.session import Session, require_good

_PAGE, _PIECE_BYTES = 100, 1024 * 1024
_VERDICTS = {"passed": "passed", "failed": "failed", "Success": "passed", "Failure": "failed"}
"""A person's verdict on a maintenance task is in the words of LADS."""
_FIELDS = {
    "template": ("ProgramTemplate", "DeviceTemplateId"),
    "samples": ("Samples",),
    "properties": ("Properties",),
    "job": ("SupervisoryJobId",),
    "task": ("SupervisoryTaskId",),
    "user": ("User",),
    "started": ("Started",),
}


async def fetch(session: Session, what: str, programs: ua.NodeId, run_id: str) -> Result:
    node = below(programs, "ResultSet", run_id)
    stopped, *seen = await session.read(what, [below(node, *path) for path in (("Stopped",), *_FIELDS.values())])
    if stopped.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
        raise Refused(what, "the instrument has no result with that id", "BadNotFound")
    fields = {name: _value(what, each) for name, each in zip(_FIELDS, seen, strict=True)}
    fields.update(samples=samples_of(fields["samples"] or ()), properties=properties_of(fields["properties"] or ()))
    values, units = await _variables(session, what, below(node, "VariableSet"))
    (files,) = await session.members(what, [below(node, "FileSet")])
    verdict = values.get("Verdict", "none")
    if verdict in ("passed", "failed", "none"):
        values.pop("Verdict", None)
    return Result(
        verdict=_VERDICTS.get(verdict, "none"),
        id=run_id,
        outcome=values.pop("Outcome"),
        reason=values.pop("Reason"),
        values=values,
        units=units,
        files=tuple(files),
        stopped=stopped.Value.Value if stopped.StatusCode.is_good() else None,
        **fields,
    )


async def find(
    session: Session, what: str, programs: ua.NodeId, since: datetime | None, until: datetime | None, *ids: str
) -> AsyncIterator[str]:
    """Run ids. `ids` are those of the sample, the job and the task."""
    times = [
        ua.Variant(each.astimezone(UTC), ua.VariantType.DateTime) if each else ua.Variant() for each in (since, until)
    ]
    criteria, rest = (*times, *map(string, ids), ua.Variant(_PAGE, ua.VariantType.UInt32)), ""
    while True:
        nodes, rest = await session.call(what, programs, "FindResults", *criteria, string(rest), is_command=False)
        for each in nodes or ():
            yield each.Identifier.rpartition("/")[2]
        if not rest:
            return


async def download(session: Session, what: str, programs: ua.NodeId, run_id: str, name: str) -> bytes:
    file = below(programs, "ResultSet", run_id, "FileSet", name, "File")
    (size,) = await session.read(what, [below(file, "Size")])
    if size.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
        held = (await fetch(session, what, programs, run_id)).files
        raise Refused(what, f"the result has no such file; it has {', '.join(held) or 'none'}", "BadNotFound")
    (number,) = await session.call(what, file, "Open", ua.Variant(1, ua.VariantType.Byte), is_command=False)
    handle, length = ua.Variant(number, ua.VariantType.UInt32), ua.Variant(_PIECE_BYTES, ua.VariantType.Int32)
    data = bytearray()
    try:
        while len(data) < _value(what, size):
            (piece,) = await session.call(what, file, "Read", handle, length, is_command=False)
            if not piece:
                raise Refused(what, f"the file ends after {len(data)} of its {size.Value.Value} bytes")
            data += piece
    finally:
        with suppress(GatewayError):
            await session.call(what, file, "Close", handle, is_command=False)
    return bytes(data)


async def _variables(session: Session, what: str, root: ua.NodeId) -> tuple[dict[str, Any], dict[str, str]]:
    """Their values and units. The groups are browsed a level at a time."""
    groups, variables = [("", root)], dict[str, ua.NodeId]()
    while groups:
        level, groups = groups, []
        for (prefix, _), members in zip(level, await session.members(what, [node for _, node in level]), strict=True):
            for name, each in members.items():
                if each.NodeClass == ua.NodeClass.Object:
                    groups.append((f"{prefix}{name}/", each.NodeId))
                    continue
                while prefix + name in variables:  # A name may hold a slash itself.
                    name += "_"
                variables[prefix + name] = each.NodeId
    nodes = list(variables.values())
    values = [_value(what, each) for each in await session.read(what, nodes)]
    notes = [each.Value.Value for each in await session.read(what, nodes, ua.AttributeIds.Description)]
    texts = {name: each.Text for name, each in zip(variables, notes, strict=True) if each and each.Text}
    units = {name: text.removeprefix("in ") for name, text in texts.items() if text.startswith("in ")}
    return dict(zip(variables, values, strict=True)), units


def _value(what: str, seen: ua.DataValue) -> Any:
    require_good(what, seen.StatusCode)
    return seen.Value.Value
