"""`labgate alarms export`."""

import json
from datetime import datetime
from pathlib import Path

from labgate.cli.exports import write_json_array
from labgate.cli.output import destination, tell
from labgate.cli.text import counted
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.runtime.core.csv import csv_file
from labgate.store import excursions
from labgate.store.codec import cells, headings, plain
from labgate.store.database import snapshot
from labgate.yamlfile.documents import suggest


def export_alarms(
    mapping: MappingConfig,
    kind: str,
    output: Path | None,
    instrument: str | None,
    since: datetime | None,
    until: datetime | None,
) -> None:
    if since and until and since > until:
        raise UserError("--since is later than --until, so no alarm could be found")
    with snapshot(mapping.state_dir) as db:
        found = list(excursions.scan(db, instrument, since, until))
        if instrument is not None and instrument not in mapping.instruments and not found:
            known = {*mapping.instruments, *(each.instrument for each in excursions.scan(db, None, None, None))}
            if instrument not in known:
                raise UserError(f"there is no instrument {instrument!r}; {suggest(instrument, known)}")
    with destination(output) as file:
        if kind == "json":
            write_json_array((json.dumps(each, default=plain).encode() for each in found), file)
        else:
            file.write(csv_file([headings(excursions.Excursion), *map(cells, found)]))
    tell(f"{counted(len(found), 'alarm', 'alarms')} exported")
