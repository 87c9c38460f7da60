"""`labgate results export` and `verify`. They only read, so they work beside a running service."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from sqlite3 import Connection
from typing import Any, BinaryIO
from urllib.parse import quote

from labgate.cli.exports import write_json_array
from labgate.cli.output import destination, say, tell, with_progress
from labgate.cli.text import counted
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.results import by_name
from labgate.store import blobs, chain, search
from labgate.store.codec import plain
from labgate.store.database import snapshot
from labgate.store.records import Result, Variable
from labgate.store.verification import verified_results
from labgate.yamlfile.documents import suggest

_FIXED_COLUMNS = (
    *("run_id", "instrument", "template", "template_version", "started", "stopped", "stopped_is_known"),
    *("total_runtime_s", "pause_time_s", "user", "application_uri", "job", "task", "samples"),
)


def export(
    mapping: MappingConfig, kind: str, output: Path | None, instrument: str | None, criteria: search.Criteria
) -> None:
    if criteria.since and criteria.until and criteria.since > criteria.until:
        raise UserError("--since is later than --until, so no result could be found")
    with snapshot(mapping.state_dir) as db, ExitStack() as files:
        known = {*mapping.instruments, *search.instruments(db)}
        if instrument is not None and instrument not in known:
            raise UserError(f"there is no instrument {instrument!r}; {suggest(instrument, known)}")

        def results(doing: str) -> Iterator[Result]:
            return with_progress(search.scan(db, instrument, criteria), doing)

        if kind == "files":
            if output is None or str(output) == "-":
                raise UserError("--format files needs --output FOLDER")
            count = _write_folder(db, results("Exporting"), output)
        elif kind == "json":
            count = write_json_array(map(_as_json, results("Exporting")), files.enter_context(destination(output)))
        else:
            columns = dict.fromkeys(name for result in results("Reading") for name in _row(result))
            count = _write_csv(
                results("Exporting"), columns or _FIXED_COLUMNS, files.enter_context(destination(output))
            )
    tell(f"{counted(count, 'result', 'results')} exported")


def verify(mapping: MappingConfig) -> None:
    with snapshot(mapping.state_dir) as db:
        try:
            count = sum(1 for _ in with_progress(verified_results(db), "Verifying", chain.length(db, "results")))
        except chain.Broken as broken:
            raise UserError(f"the results are not intact: {broken}") from None
        say(f"{counted(count, 'result is', 'results are')} intact.")
        if count:
            say(f"The chain ends in {chain.head(db, 'results').hex()}")


def _row(result: Result) -> dict[str, object]:
    start = result.start
    fixed = (
        *(start.id, start.instrument, start.template.id, start.template.version),
        *(start.started.isoformat(), result.stopped.isoformat(), result.stopped_is_known),
        *(round(result.total_runtime, 3), round(result.pause_time, 3), start.user, start.application_uri),
        *(start.job, start.task, " + ".join(each.id for each in start.samples)),
    )
    return by_name([*zip(_FIXED_COLUMNS, fixed, strict=True), *_cells(result.variables)])


def _cells(variables: Iterable[Variable], prefix: str = "") -> Iterator[tuple[str, object]]:
    for each in variables:
        yield from _cells(each.members, f"{prefix}{each.name}/")
        if not each.members and prefix + each.name != "ASM":  # A whole document, which `--format files` has as a file.
            yield prefix + each.name + f" ({each.unit})" * bool(each.unit), each.value


def _write_csv(results: Iterable[Result], columns: Iterable[str], output: BinaryIO) -> int:
    output.write(csv_file([columns]))
    count = 0
    for result in results:
        output.write(csv_file([map(_row(result).get, columns)]))
        count += 1
    return count


def _as_json(result: Result, **style: Any) -> bytes:
    fields = vars(result.start) | vars(result)
    del fields["start"], fields["program"]
    return json.dumps(fields, default=plain, **style).encode()


def _file_name(name: str) -> str:
    """One step of a path, whatever the name holds."""
    return name.replace(".", "%2E") if name in (".", "..") else quote(name, safe=" ")


def _write_folder(db: Connection, results: Iterable[Result], root: Path) -> int:
    """A result never changes, so exporting into the same folder again only adds to it."""
    count = 0
    for result in results:
        folder = root / _file_name(result.start.instrument) / _file_name(result.start.id)
        contents = [(file.name, blobs.read(db, file.digest)) for file in result.files]
        for name, data in by_name([("result.json", _as_json(result, indent=1)), *contents]).items():
            with destination(folder / _file_name(name), make_folders=True) as file:
                file.write(data)
        count += 1
    return count
