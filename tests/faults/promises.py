"""The five promises, judged from the record."""

import sqlite3
from collections import Counter
from contextlib import closing

from labgate.store.codec import decode
from labgate.store.records import Result
from tests.faults.record import GOOD, NOT_SENT, UNKNOWN

BYSTANDER = "bystander"
OLDEST = 6.0
"""The silence limit of 2 s, the 1.6 s of a late reply, and room for a loaded machine."""
LATEST = 1.5
"""How long after a call has ended its bytes may still be on their way to the simulator."""


def check_readings(record):
    """Promises 1 and 4."""
    readings, record.readings = record.readings, []
    for each in readings:
        if each.good:
            record.counts["Good values checked"] += 1
            times = [at for at in record.times_sent(each.instrument, each.value) if at <= each.answered]
            if not times:
                record.breach(1, f"{each.instrument} never sent {each.value} as stable")
            elif each.asked and each.asked - times[-1] > OLDEST:
                record.breach(1, f"{each.instrument} was still Good at {each.value}, long after it was sent")
        elif each.instrument == BYSTANDER:
            since = (each.asked or each.answered) - OLDEST
            if any(end > since and start < each.answered for start, end in record.hitches):
                record.counts["bystander lapses put down to its simulator"] += 1
            else:
                record.breach(4, "the bystander was not Good")


def check_commands(record):
    """Promise 2. A command belongs to the latest call for it that had begun when it was heard."""
    while record.heard:
        instrument, command, at = record.heard.pop(0)
        record.counts["commands heard"] += 1
        call = next((each for each in reversed(record.calls[instrument, command]) if each.began <= at), None)
        if call is None:
            record.breach(2, f"{instrument} heard {command!r}, which nobody asked for")
            continue
        call.heard += 1
        if call.heard > 1:
            record.breach(2, f"{instrument} heard {command!r} twice")
        if call.status in NOT_SENT:
            record.breach(2, f"{instrument} heard {command!r}, which was refused with {call.status}")
        if at > call.ended + LATEST and not call.is_start:
            record.breach(2, f"{instrument} heard {command!r} {at - call.ended:.1f} s after its call had ended")
    for calls in record.calls.values():
        for call in calls:
            if call.status == GOOD and not call.heard and not call.is_start:
                record.breach(2, f"{call.instrument} never heard {call.command!r}, which was confirmed")


def check_holdings(record, found):
    """Promise 3, for templates and products. `found` is what a client is given for each."""
    for key, held in found.items():
        if held not in record.possible[key]:
            record.breach(3, f"{key} holds {held!r}, and not one of {record.possible[key]!r}")
        record.possible[key] = {held}


def read_store(state_dir):
    with closing(sqlite3.connect(f"file:{state_dir}/labgate.sqlite?mode=ro", uri=True, timeout=30)) as db:
        db.execute("BEGIN")
        results = db.execute("SELECT id, body FROM results").fetchall()
        going = db.execute("SELECT id, body ->> 'job' FROM open_runs").fetchall()
        filed = db.execute("SELECT id, body ->> '$.start.job' FROM results").fetchall()
        audit = db.execute("SELECT 'audit entry ' || seq, body FROM audit").fetchall()
    return results, going, filed, audit


def check_store(record, stored, *, all_closed=False):
    """Promise 3, for runs, results and the audit trail."""
    results, going, filed, audit = stored
    rows = {name: hash(body) for name, body in results + audit}
    for name, digest in record.rows.items():
        if rows.get(name) != digest:
            record.breach(3, f"{name} was {'changed' if name in rows else 'lost'}")
    for name, body in results:
        if name not in record.rows:
            _check_result(record, decode(Result, body))
    record.rows = rows

    runs = filed if all_closed else filed + going
    run_ids, per_job = {name for name, _ in runs}, Counter(job for _, job in runs)
    for job, call in record.jobs.items():
        allowed = {GOOD: (1,), UNKNOWN: (0, 1)}.get(call.status, (0,))
        if per_job[job] not in allowed or (call.run_id and call.run_id not in run_ids):
            record.breach(3, f"{job} was answered with {call.status} and has {per_job[job]} runs")


def _check_result(record, result):
    start = result.start
    record.counts[f"results {result.outcome.value}"] += 1
    call = record.jobs.get(start.job)
    if call is None:
        record.breach(3, f"{start.instrument} has the result {start.id}, of a run that nobody started")
    elif result.outcome.value == "completed":
        weight = next((each.number for each in result.variables if each.name == "Sample Weight"), None)
        if weight is None and call.heard != 1:
            record.breach(2, f"{start.job} is completed, and {call.command!r} was heard {call.heard} times")
        times = record.times_sent(start.instrument, weight or 0)
        if weight is not None and not any(at >= call.began - OLDEST for at in times):
            record.breach(1, f"{start.job} registered {weight} g, which was not sent as stable during its run")
