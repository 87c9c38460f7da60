"""The promises, judged from the record."""

import csv
import itertools
import json
import math
import re
import sqlite3
import time
from collections import Counter
from contextlib import closing

from labgate.runtime.capabilities.measuring.folder import LOOK_EVERY
from labgate.runtime.history.recorder import WRITE_PERIOD
from labgate.store import blobs
from labgate.store.codec import decode
from labgate.store.records import Result
from tests.faults.record import GOOD, NOT_SENT, UNKNOWN

BYSTANDER = "bystander"
EXCHANGED = (("sequenced-0", "bath-0"), ("streaming-0", "polled-0"))
OLDEST = 6.0
"""The silence limit of 2 s, the 1.6 s of a late reply, and room for a loaded machine."""
LATEST = 1.5
"""How long after a call has ended its bytes may still be on their way to the simulator."""
STAMP_LAG = 2.8
"""The most by which a SourceTimestamp may follow the sending. It is less than the shortest freeze."""
CUTS = {"links", "kill", "reload", "start", "hitch", "lag"}
"""The spells in which an instrument may be out of reach. Trouble with the store, a client or time is no excuse."""
OVERDUE = 0.5
"""By how much a request must have missed its TimeoutHint, or met a hold-up, for the gateway to be sure of it."""
_COMMANDED = re.compile(r"/(FunctionalUnitState|TargetValue)$")


def check_readings(record):
    """Promises 1 and 4."""
    readings, record.readings = record.readings, []
    for each in readings:
        if each.status == GOOD:
            _check_good(record, each)
        elif each.instrument == BYSTANDER or each.status == "BadNoCommunication":
            _check_lapse(record, each)


def _check_good(record, reading):
    name, value = reading.instrument, reading.value
    record.counts["Good values checked"] += 1
    if name == BYSTANDER:
        record.watched.setdefault(value, reading.answered)
    times = [at for at in record.times_sent(name, value) if at <= reading.answered]
    hold = reading.asked and record.hold_at(reading.asked)
    asked = hold.ended if hold else reading.asked
    if not times:
        record.breach(1, f"{name} never sent {value} as stable")
    elif asked and (age := asked - times[-1]) > OLDEST:
        # A value stays Good while it waits its turn on a slow bus, and an oven's poll takes a dozen turns.
        if "oven" in name and age < 3 * OLDEST and record.during({"repeats", "hitch", "lag"}, times[-1], asked):
            record.counts[f"excused: an oven's values of {age:.0f} s, in a slow poll"] += 1
        else:
            record.breach(1, f"{name} was still Good at {value}, {age:.1f} s after it was sent")
    elif not any(-0.1 < reading.stamp - off - at < STAMP_LAG for at in reversed(times) for off in record.offsets):
        excuses = {"hitch", "lag", "held up"} if name.startswith("printing") else {"hitch", "lag"}
        if name.startswith(("oven", "second-oven", "circulator", "reader")):  # A slow poll has its last reply's time.
            excuses.add("links")
        if record.during(excuses, times[-1], reading.answered):
            record.counts["excused: late timestamps"] += 1
        else:
            record.breach(1, f"{name} had {value} stamped with a time at which it was not sent")


def _check_lapse(record, reading):
    span = (reading.asked or reading.answered) - OLDEST, reading.answered
    excuses = {"start", "hitch"} if reading.instrument == BYSTANDER else CUTS
    if any(reading.instrument in pair for pair in EXCHANGED):
        excuses = excuses | {"exchange"}
    if reading.status == "UncertainLastUsableValue":
        excuses = excuses | {"held up"}
    if not record.during(excuses, *span):
        record.breach(4, f"{reading.instrument} was {reading.status}, with nothing wrong on its link")
    elif not record.during((excuses | {"freeze", "long freeze"}) - {"hitch", "lag", "held up"}, *span):
        whose = "the bystander" if reading.instrument == BYSTANDER else "others"
        record.counts[f"excused: {reading.status} of {whose}, on a busy machine"] += 1


def check_commands(record):
    """Promise 2. A command belongs to the latest call for it that had begun when it was heard."""
    while record.heard:
        instrument, command, at = record.heard.pop(0)
        record.counts["commands heard"] += 1
        call = next((each for each in reversed(record.calls[instrument, command]) if each.began <= at), None)
        if call is None:
            record.breach(2, f"{instrument} heard {command!r}, which nobody asked for")
            continue
        call.heard, call.heard_at = call.heard + 1, at
        if call.heard > 1:
            record.breach(2, f"{instrument} heard {command!r} twice")
        if call.status in NOT_SENT:
            record.breach(2, f"{instrument} heard {command!r}, which was refused with {call.status}")
        if call.is_late:
            record.breach(2, f"{instrument} heard {command!r}, which came from an old page")
        if call.status == "BadRequestNotAllowed":
            record.counts[f"commands heard and then not confirmed, on {instrument}"] += 1
            # A power cycle may come before the read-back, and noise may look like a refusal.
            if not record.during({f"power cycle of {instrument}", f"noise of {instrument}"}, call.began, call.ended):
                record.breach(2, f"{instrument} heard {command!r} and took it, and yet it was told as refused")
        if at > call.ended + LATEST and not call.is_start:
            record.breach(2, f"{instrument} heard {command!r} {at - call.ended:.1f} s after its call had ended")
        if at > call.began + call.hint + LATEST and not call.is_start:
            record.breach(2, f"{instrument} heard {command!r} long after its TimeoutHint")
    for calls in record.calls.values():
        for call in calls:
            if call.status == GOOD and not call.heard and not call.is_start:
                record.breach(2, f"{call.instrument} never heard {call.command!r}, which was confirmed")


def check_waits(record):
    """Promise 2, for calls that were held back past their TimeoutHint, or by a hold-up."""
    holds, calls = record.holds, [call for each in record.calls.values() for call in each if not call.is_from_page]
    for hold, call in itertools.product(holds, calls):
        if hold.began < call.began < hold.ended - OVERDUE - (call.hint if "stall" in hold.kinds else 0):
            record.counts[f"calls that were held back, and {call.status}"] += 1
            if call.heard or call.status == GOOD:
                record.breach(2, f"{call.instrument} carried out {call.command or 'a start'!r}, which was held back")
        elif "freeze" in hold.kinds and not call.is_start and call.began < hold.began < hold.ended < call.heard_at:
            record.breach(2, f"{call.instrument} heard {call.command!r}, which had waited through a hold-up")
    holds.clear()


def check_resumed(record):
    """Promise 4: a subscription that outlives its connection has each value that the other client had meanwhile."""
    while record.resumed:
        values = record.resumed.pop()
        first, last = min(values), max(values)
        record.counts["values in subscriptions that outlived a connection"] += len(values)
        if missed := {each for each in record.watched if first < each < last} - values:
            record.breach(4, f"a subscription that outlived its connection lacks {sorted(missed)}")


def check_holdings(record, found):
    """Promise 3, for templates and products. `found` is what a client is given for each."""
    for key, held in found.items():
        if held not in record.possible[key]:
            record.breach(3, f"{key} holds {held!r}, and not one of {record.possible[key]!r}")
        record.possible[key] = {held}


def check_history(record, values):
    """The bystander's. A kill or a full disk may cost the values that had yet to be written."""
    excuses = {"kill", "full disk", "filled disk"}
    for value, at in record.watched.items():
        record.counts["values looked up in the history"] += 1
        if value not in values and not record.during(excuses, at - OLDEST, at + WRITE_PERIOD + OLDEST):
            record.breach(3, f"the history lacks {value}")


def open_store(state_dir):
    return closing(sqlite3.connect(f"file:{state_dir}/labgate.sqlite?mode=ro", uri=True, timeout=30))


def newest_finding(state_dir, name, finding):
    with open_store(state_dir) as db:
        rows = db.execute("SELECT body FROM results WHERE instrument = ? ORDER BY seq DESC LIMIT 1", [name]).fetchall()
    return next((_number(decode(Result, body).variables, finding) for (body,) in rows), None)


def read_store(state_dir, known):
    """Audit entries and results that are not `known` also come whole, a result with the rows of its trace."""
    with open_store(state_dir) as db:
        db.execute("BEGIN")
        results = db.execute("SELECT id, body FROM results").fetchall()
        going = db.execute("SELECT id, body ->> 'job' FROM open_runs").fetchall()
        filed = db.execute("SELECT id, body ->> '$.start.job' FROM results").fetchall()
        audit = db.execute("SELECT 'audit entry ' || seq, body FROM audit").fetchall()
        new = [decode(Result, body) for name, body in results if name not in known]
        entries = [json.loads(body) for name, body in audit if name not in known]
        return results + audit, going, filed, entries, [(each, _trace(db, each)) for each in new]


def _trace(db, result):
    data = b"".join(blobs.read(db, each.digest) for each in result.files if each.name == "trace.csv")
    return list(csv.DictReader(data.decode("utf-8-sig").splitlines()))


def check_store(record, stored, instruments, *, all_closed=False):
    """Promise 3, for runs, results and the audit trail."""
    bodies, going, filed, entries, new = stored
    rows = {name: hash(body) for name, body in bodies}
    for name, digest in record.rows.items():
        if rows.get(name) != digest:
            record.breach(3, f"{name} was {'changed' if name in rows else 'lost'}")
    record.rows = rows
    _check_audit(record, entries)
    for result, trace in new:
        _check_result(record, result, instruments[result.start.instrument])
        _check_times(record, result, trace)
    for (name, weight), at in list(record.printed.items()):
        is_weight = bool(instruments[name].value_path)  # Records keep their order, however long they must wait.
        if at < (time.monotonic() - 2 * OLDEST if is_weight else record.filed_until.get(name, 0)):
            del record.printed[name, weight]
            excuses = CUTS if is_weight else CUTS - {"hitch", "lag"}
            if not (instruments[name].may_lose and record.during(excuses, at - LATEST, at + OLDEST / 2)):
                record.breach(3, f"{name} printed {weight}, which has no result")

    runs = filed if all_closed else filed + going
    run_ids, per_job = {name for name, _ in runs}, Counter(job for _, job in runs)
    for job, call in record.jobs.items():
        allowed = {GOOD: (1,), UNKNOWN: (0, 1)}.get(call.status, (0,))
        if per_job[job] not in allowed or (call.run_id and call.run_id not in run_ids):
            record.breach(3, f"{job} was answered with {call.status} and has {per_job[job]} runs")


def _check_audit(record, entries):
    for each in entries:
        is_noted = _COMMANDED.search(each["target"]) and each["action"] not in ("Stop", "Abort", "Clear")
        if is_noted and each["outcome"] == "requested":
            record.unaudited[each["target"].split("/")[1]] -= 1
        elif each["application"] == "urn:labgate:page" and each["outcome"] == "requested":
            record.unaudited[each["target"]] -= 1
    for name in +record.unaudited:
        record.breach(3, f"a command to {name} is not in the audit trail")
    record.unaudited.clear()


def _check_result(record, result, instrument):
    start, name = result.start, result.start.instrument
    record.counts[f"results {result.outcome.value}"] += 1
    call, found = record.jobs.get(start.job), _number(result.variables, instrument.finding)
    if call is None and start.template.id != "Local":
        record.breach(3, f"{name} has the result {start.id}, of a run that nobody started")
    if result.outcome.value != "completed":
        return
    record.counts[f"completed on {type(instrument).__name__}"] += 1
    if call and call.command and call.heard != 1 and not call.command.startswith("stored "):  # No control confirms.
        record.breach(2, f"{start.job} is completed, and {call.command!r} was heard {call.heard} times")
    if found is None:
        return
    times = record.times_sent(name, found)
    if not any(not call or at >= call.began - _head_start(record, call, instrument) for at in times):
        record.breach(1, f"{start.id} of {name} holds {found}, which was not sent as stable during its run")
    if instrument.prints and times:
        record.filed_until[name] = max(times[0], record.filed_until.get(name, 0))
        may_repeat = instrument.may_lose and record.during({"links"}, times[0], times[0])
        if not record.printed.pop((name, float(found)), None) and not may_repeat:
            record.breach(3, f"{name} printed {found} once, and it has two results")


def _head_start(record, call, instrument):
    """How long before its run a finding may have been sent. A record is on its way for only a moment, as a rule."""
    if call.command:
        return 0
    if instrument.prints and not record.during({"links", "hitch", "lag", "held up"}, call.began - OLDEST, call.began):
        return LOOK_EVERY + 0.3
    return 2 * OLDEST if instrument.prints else OLDEST


def _number(variables, name):
    found = (each.number if each.name == name else _number(each.members, name) for each in variables)
    return next((each for each in found if each is not None), None)


def _check_times(record, result, trace):
    """Durations do not follow the wall clock, except over a restart, which nothing else spans."""
    call, now, name = record.jobs.get(result.start.job), time.monotonic(), result.start.instrument
    began = call.began if call else now - 120
    is_unknowable = record.during({"kill"}, began, now) and record.during({"clock"}, began - OLDEST, now)
    longest = math.inf if is_unknowable else now - began
    if not 0 <= result.pause_time <= result.total_runtime <= longest or result.stopped < result.start.started:
        record.breach(3, f"{result.start.id} of {name} has a runtime of {result.total_runtime:.1f} s")
    elapsed = [0, *(float(row["elapsed_s"]) for row in trace), longest]
    if any(later < earlier - 0.1 for earlier, later in itertools.pairwise(elapsed)):
        record.breach(3, f"the trace of {result.start.id} of {name} has the elapsed times {elapsed[1:-1]}")
