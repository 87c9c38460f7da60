"""`labgate results export` and `verify`. They only read, so they work beside a running service."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from sqlite3 import Connection
from typing import BinaryIO

from labgate.cli.exports import write_json_array
from labgate.cli.output import destination, say, tell, with_progress
from labgate.cli.text import counted
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.core.csv import csv_file
from labgate.runtime.runs.exports import as_json, as_row, columns_of, file_name, files_of, hash_of
from labgate.runtime.runs.results import beyond_the_end
from labgate.store import chain, numbering, search
from labgate.store.database import snapshot
from labgate.store.records import Result
from labgate.store.verification import verified_results
from labgate.yamlfile.documents import suggest


def export(
    mapping: MappingConfig, kind: str, output: Path | None, instrument: str | None, criteria: search.Criteria
) -> None:
    if criteria.since and criteria.until and criteria.since > criteria.until:
        raise UserError("--since is later than --until, so no result could be found")
    with snapshot(mapping.state_dir) as db, ExitStack() as files:
        known = {*mapping.instruments, *search.instruments(db)}
        if instrument is not None and instrument not in known:
            raise UserError(f"there is no instrument {instrument!r}; {suggest(instrument, known)}")

        if refusal := beyond_the_end(criteria.after, chain.length(db, "results")):
            raise UserError(f"--after {refusal}")
        if (setback := numbering.setback(db)) and criteria.after > setback.last:
            tell(f"warning: {setback.text}. {setback.remedy}")

        def results(doing: str) -> Iterator[Result]:
            return with_progress(search.scan(db, instrument, criteria), doing)

        if kind == "files":
            if output is None or str(output) == "-":
                raise UserError("--format files needs --output FOLDER")
            count = _write_folder(db, results("Exporting"), output)
        elif kind == "json":
            records = (as_json(each, hash_of(db, each)) for each in results("Exporting"))
            count = write_json_array(records, files.enter_context(destination(output)))
        else:
            columns = columns_of(results("Reading"))
            count = _write_csv(results("Exporting"), columns, files.enter_context(destination(output)))
    tell(f"{counted(count, 'result', 'results')} exported")


def verify(mapping: MappingConfig, held: bytes | None = None) -> None:
    """`held` is a hash that was kept elsewhere."""
    with snapshot(mapping.state_dir) as db:
        try:
            count = sum(1 for _ in with_progress(verified_results(db), "Verifying", chain.length(db, "results")))
        except chain.Broken as broken:
            raise UserError(f"the results are not intact: {broken}") from None
        found = chain.find(db, "results", held) if held else None
        if held and not found:
            raise UserError(
                f"the results are not intact: none has that hash, and they end at seq {count}. The store's end was "
                "cut off, it was rewritten or restored from a backup, or the hash is from another gateway"
            )
        say(f"{counted(count, 'result is', 'results are')} intact.")
        if count:
            say(f"The chain ends in {chain.head(db, 'results').hex()}")
        if found:
            say(f"The given hash is that of {found[1]} (seq {found[0]}), so all up to there is as it was then.")


def _write_csv(results: Iterable[Result], columns: Iterable[str], output: BinaryIO) -> int:
    output.write(csv_file([columns]))
    count = 0
    for result in results:
        output.write(csv_file([map(as_row(result).get, columns)]))
        count += 1
    return count


def _write_folder(db: Connection, results: Iterable[Result], root: Path) -> int:
    """A result never changes, so exporting into the same folder again only adds to it."""
    count = 0
    for result in results:
        folder = root / file_name(result.start.instrument) / file_name(result.start.id)
        for name, data in files_of(db, result).items():
            with destination(folder / name, make_folders=True) as file:
                file.write(data)
        count += 1
    return count
