"""`labgate deliver status` and `replay`. Both work whether or not the service is running."""

import json
from sqlite3 import Connection
from typing import Any

from labgate.accounts import local_user
from labgate.cli.output import say
from labgate.cli.text import columns, counted
from labgate.config import MappingConfig
from labgate.config.delivery import DestinationConfig
from labgate.errors import UserError
from labgate.runtime.runs.results import beyond_the_end
from labgate.service.console import NotRunning, ask
from labgate.service.logs import printable
from labgate.store import chain, deliveries, numbering
from labgate.store.codec import plain
from labgate.store.database import amendment, snapshot, snapshot_if_any
from labgate.store.running import claimed
from labgate.yamlfile.documents import suggest

LISTED = 20


def show_status(mapping: MappingConfig, as_json: bool) -> None:
    try:
        entries, is_running = {each["id"]: each["text"] for each in ask(mapping.state_dir, "attention")}, True
    except NotRunning:
        entries, is_running = {}, False
    with snapshot_if_any(mapping.state_dir) as db:
        last = chain.length(db, "results") if db else 0
        setback = numbering.setback(db) if db else None
        states: list[dict[str, Any]] = [
            _state(db, name, each, last) | {"trouble": entries.get(f"gateway/delivery/{name}")}
            for name, each in mapping.deliver.items()
        ]
    restored = f"{setback.text}. {setback.remedy}" if setback else None
    if as_json:
        status = {"running": is_running, "last_seq": last, "restored": restored, "destinations": states}
        say(json.dumps(status, default=plain, indent=2))
        return
    say(_table(states) if states else "The mapping has no destination under 'deliver'.")
    notes = [f"The store ends at seq {last}" + ("" if is_running else ". labgate is not running, so nothing is sent")]
    for note in filter(None, [*notes, restored, *(each["trouble"] for each in states)]):
        say(printable(f"{note[0].upper()}{note[1:]}."))
    for state in states:
        for each in state["set_aside"][:LISTED]:
            say(printable(f"{state['name']}: {each.run_id} (seq {each.seq}) is set aside, since {each.reason}."))
        if (more := len(state["set_aside"]) - LISTED) > 0:
            say(f"{state['name']}: --json lists {more} more.")


def replay(mapping: MappingConfig, name: str, after: int) -> None:
    if name not in mapping.deliver:
        raise UserError(f"the mapping has no destination {name!r}; {suggest(name, mapping.deliver)}")
    with snapshot(mapping.state_dir) as db:
        if refusal := beyond_the_end(after, last := chain.length(db, "results")):
            raise UserError(f"--after {refusal}")
    try:
        seq, is_served = ask(mapping.state_dir, "replay", name=name, after=after)
        when = "" if is_served else ", once labgate has reloaded the mapping"
    except NotRunning:
        # A service that is just starting does not answer yet, and would write its own position over this one.
        with claimed(mapping.state_dir), amendment(mapping.state_dir) as db:
            seq, when = deliveries.rewind(db, name, after, local_user()), ", once labgate is started"
    with snapshot(mapping.state_dir) as db:
        count = counted(_waiting(db, mapping.deliver[name], seq, last), "result", "results")
    say(f"{name} gets {count} after seq {seq}{when}." + " It had not got any further." * (seq < after))


def _state(db: Connection | None, name: str, config: DestinationConfig, last: int) -> dict[str, Any]:
    position = deliveries.position(db, name) if db else None
    return {
        "name": name,
        "to": str(config),
        "seq": position.seq if position else None,
        "waiting": _waiting(db, config, position.seq, last) if db and position else 0,
        "delivered_at": position.delivered_at if position else None,
        "set_aside": deliveries.set_aside(db, name) if db else [],
    }


def _waiting(db: Connection, config: DestinationConfig, after: int, last: int) -> int:
    return len(deliveries.wanted(db, after, last, *config.choices))


def _table(states: list[dict[str, Any]]) -> str:
    rows = [["Destination", "At seq", "Waiting", "Set aside", "Last delivery", "To"]]
    for each in states:
        at = f"{each['delivered_at'].astimezone():%Y-%m-%d %H:%M:%S}" if each["delivered_at"] else "never"
        seq = "not started" if each["seq"] is None else str(each["seq"])
        rows.append([each["name"], seq, str(each["waiting"]), str(len(each["set_aside"])), at, each["to"]])
    return columns(rows)
