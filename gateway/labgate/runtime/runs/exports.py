"""A result as a row of a table, and as a JSON record. Exports, deliveries and the page all use these."""

import json
from collections.abc import Iterable, Iterator
from sqlite3 import Connection
from typing import Any
from urllib.parse import quote

from labgate.runtime.runs.results import by_name
from labgate.runtime.runs.run import REMARKS
from labgate.runtime.runs.verdicts import verdict_of
from labgate.store import blobs, chain
from labgate.store.codec import plain
from labgate.store.records import Result, Variable

FIRST_COLUMNS = (
    *("run_id", "instrument", "template", "template_version", "started", "stopped", "stopped_is_known"),
    *("total_runtime_s", "pause_time_s", "user", "application_uri", "job", "task", "samples"),
)
LAST_COLUMNS = ("verdict", "seq")


def as_row(result: Result) -> dict[str, object]:
    start = result.start
    first = (
        *(start.id, start.instrument, start.template.id, start.template.version),
        *(start.started.isoformat(), result.stopped.isoformat(), result.stopped_is_known),
        *(round(result.total_runtime, 3), round(result.pause_time, 3), start.user, start.application_uri),
        *(start.job, start.task, " + ".join(each.id for each in start.samples)),
    )
    row = by_name([*zip(FIRST_COLUMNS, first, strict=True), *_cells(result.variables)], reserved=LAST_COLUMNS)
    return row | {"verdict": verdict_of(result), "seq": result.seq}


def columns_of(results: Iterable[Result]) -> list[str]:
    return in_order(name for result in results for name in as_row(result))


def in_order(columns: Iterable[str]) -> list[str]:
    names = dict.fromkeys(FIRST_COLUMNS) | dict.fromkeys(columns)
    own = (each for each in names if each not in LAST_COLUMNS)
    return [*sorted(own, key=_is_new), *LAST_COLUMNS]


def _is_new(column: str) -> bool:
    """A column that release 0.1.0 did not have goes behind those that it had, so that none of them moves."""
    return column == "Net Weight (g)" or column.partition("/")[0] in REMARKS


def as_record(result: Result, chain_hash: str = "") -> dict[str, Any]:
    """For `json.dumps` with `default=plain`."""
    fields = vars(result.start) | vars(result) | {"verdict": verdict_of(result)}
    del fields["start"], fields["program"]
    return fields | ({"hash": chain_hash} if chain_hash else {})


def as_json(result: Result, chain_hash: str = "", **style: Any) -> bytes:
    return json.dumps(as_record(result, chain_hash), default=plain, **style).encode()


def as_files(result: Result, chain_hash: str, files: Iterable[tuple[str, bytes]]) -> dict[str, bytes]:
    """What the result's folder holds, by file name."""
    named = by_name([("result.json", as_json(result, chain_hash, indent=1)), *files])
    return {file_name(name): data for name, data in named.items()}


def files_of(db: Connection, result: Result) -> dict[str, bytes]:
    contents = [(file.name, blobs.read(db, file.digest)) for file in result.files]
    return as_files(result, hash_of(db, result), contents)


def hash_of(db: Connection, result: Result) -> str:
    return chain.hash_at(db, "results", result.seq).hex()


def file_name(name: str) -> str:
    """One step of a path, whatever the name holds."""
    return name.replace(".", "%2E") if name in (".", "..") else quote(name, safe=" ", errors="surrogatepass")


def _cells(variables: Iterable[Variable], prefix: str = "") -> Iterator[tuple[str, object]]:
    for each in variables:
        yield from _cells(each.members, f"{prefix}{each.name}/")
        is_document = prefix + each.name == "ASM"  # It is one of the result's files too.
        if not (each.members or is_document):
            yield prefix + each.name + f" ({each.unit})" * bool(each.unit), each.value
