import asyncio
import csv
import hashlib
import io
import json
from contextlib import closing
from datetime import UTC, datetime

import anyio
import pytest
from asyncua import ua

from labgate.runtime.commands import audit
from labgate.store import Database, StoreError
from labgate.store.audit import Entry
from tests.harness import eventually, refused
from tests.opcua.support import STATE, WEIGHT, ask
from tests.runtime.support import orders, verdict
from tests.security.support import outcome

PROGRAM = b"DIA 26.59\nphase\nFUN RAT\nRAT 15 MM\nVOL 0.5\nDIR INF\n"


def writes(count):
    return [ua.WriteValue(WEIGHT, 13, Value=ua.DataValue(9.5))] * count


async def test_the_trail_says_who_did_what_and_shows_any_change_to_itself(site):
    began = datetime.now(UTC)
    site.lab.mapping["instruments"]["pump"] = {"driver": "new-era-pump", "link": "./unplugged"}
    await site.staffed()
    operator, viewer = await site.device("operator"), await site.device("viewer")
    pump = operator.browser.device("pump")
    assert await site.login("=admin\n\x1b[2J") == "BadUserAccessDenied"
    await operator.state.call("SetPresetTare", 1.5)
    with refused("BadUserAccessDenied"):
        await viewer.state.call("SetPresetTare", 2.5)
    with refused("BadInvalidState"):
        await operator.state.call("Stop")
    await ask(viewer.browser, "Write", NodesToWrite=writes(1))
    await pump.programs.call("Remove", await pump.upload(PROGRAM, {"DeviceTemplateId": "dose"}))
    assert await site.lab.stop() == 0
    assert "\x1b" not in site.lab.log

    trail = site.trail(application="urn:test:lims")
    upload = json.dumps([[["DeviceTemplateId", "dose"]], f"{len(PROGRAM)} bytes, sha256 " + sha256(PROGRAM)])
    assert sorted((e["user"], e["action"], e["arguments"], e["outcome"].partition(":")[0]) for e in trail) == [
        ("=admin\n\x1b[2J", "login", "", "BadUserAccessDenied"),
        ("operator", "Remove", '["dose"]', "Good"),
        ("operator", "Remove", '["dose"]', "requested"),
        ("operator", "SetPresetTare", "[1.5]", "Good"),
        ("operator", "SetPresetTare", "[1.5]", "requested"),
        ("operator", "Stop", "", "BadInvalidState"),
        ("operator", "Stop", "", "requested"),
        ("operator", "Upload", upload, "Good"),
        ("operator", "Upload", upload, "requested"),
        ("operator", "login", "", "Good, as operator"),
        ("viewer", "SetPresetTare", "[2.5]", "BadUserAccessDenied"),
        ("viewer", "Write", "[9.5]", "BadNotWritable"),
        ("viewer", "login", "", "Good, as viewer"),
    ]
    assert all(began < datetime.fromisoformat(each["time"]) < datetime.now(UTC) for each in trail)
    assert {each["address"] for each in trail} == {"127.0.0.1"}
    request, answer = site.trail(user="operator", action="SetPresetTare")
    assert request["call"] == answer["call"] != "" and request["target"] == STATE
    assert [each["action"] for each in site.trail(application="command line")] == ["trust add", *["user add"] * 3]

    exported = site.command("audit", "export")
    rows = list(csv.DictReader(io.StringIO(exported.stdout)))
    assert [int(row["seq"]) for row in rows] == list(range(1, 20)) and "19 entries are intact" in exported.stderr
    assert any(row["user"].startswith("'=admin") for row in rows)
    assert "19 entries are intact" in site.arrange("audit", "verify")

    for statement, command, words in (
        ("DELETE FROM audit WHERE seq = 19", "verify", "(record 19) was removed"),
        ("UPDATE audit SET body = replace(body, 'admin', 'other') WHERE seq = 4", "export", "(record 4) was changed"),
        ("UPDATE audit SET body = 'erased' WHERE seq = 2", "export", "(record 2) was changed"),
    ):
        with site.store() as db:
            db.execute(statement)
        done = site.command("audit", command)
        assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr


def sha256(data):
    return hashlib.sha256(data).hexdigest()


async def test_a_command_is_on_the_disk_before_the_instrument_hears_it(site):
    seen, answer = [], site.balance.answer

    def look_first(command):
        if command == "T":
            with site.store() as db:
                seen.extend(json.loads(body) for (body,) in db.execute("SELECT body FROM audit"))
            site.lab.process.kill()
        answer(command)

    site.balance.answer = look_first
    device = await (await site.staffed()).device("operator")
    with pytest.raises((ConnectionError, ua.UaError)):
        await device.scale.call("SetTare")
    assert [(each["user"], each["outcome"]) for each in seen if each["action"] == "SetTare"] == [
        ("operator", "requested")
    ]
    assert len(site.trail(action="SetTare")) == 1


async def test_a_store_that_cannot_be_written_refuses_commands_but_never_stop_or_abort(site):
    device = await (await site.staffed()).device("operator")
    site.balance.load("5", "inf")

    def refuse_entries(db):
        db.execute("CREATE TRIGGER fault BEFORE INSERT ON audit BEGIN SELECT raise(ABORT, 'disk fault'); END")

    run_id = await device.start("Register Weight")
    with site.store() as db:
        refuse_entries(db)
        await device.state.call("Stop")
        assert await verdict(await device.result(run_id)) == ("stopped", "stopped by operator")
        for command in (device.scale.call("SetTare"), device.start("Set Zero")):
            assert await outcome(command) == "BadResourceUnavailable"
        assert orders(site.balance) == [] and await device.results.members() == [run_id]
        await site.logged("SetTare", "refused", "disk fault")
        assert await site.login() == "Good"
        db.execute("DROP TRIGGER fault")
    assert [each["outcome"] for each in await site.audited(2, action="Stop")] == ["requested", "Good"]
    (refusal,) = await site.audited(action="SetTare")
    assert refusal["outcome"].startswith("BadResourceUnavailable")

    await device.reaches("Stopped")
    run_id = await device.start("Register Weight")
    with site.store() as db:
        db.execute("BEGIN IMMEDIATE")
        abort = asyncio.create_task(outcome(device.state.call("Abort")))
        await device.state.becomes("CurrentState", "Aborting")
    assert await abort == "Good"
    assert await verdict(await device.result(run_id)) == ("aborted", "aborted by operator")
    await site.audited(2, action="Abort")


async def test_a_command_whose_entry_is_slow_to_commit_is_not_sent_late(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "COMMIT_SECONDS", 0)
    with closing(Database(tmp_path)) as store, pytest.raises(StoreError, match="too long"):
        await audit.Audit(store, tmp_path).commit(Entry(user="", application="", action="SetTare", outcome=""))


async def test_floods_of_refusals_are_counted_and_crowd_out_nothing_else(site):
    await site.staffed()
    stranger, viewer, operator = await site.channel(), await site.connect("viewer"), await site.connect("operator")
    description = ua.ApplicationDescription("u" * 1000)
    for _ in range(1000):
        with refused("BadSecurityPolicyRejected"):
            await ask(stranger, "CreateSession", ClientDescription=description)
    await ask(viewer, "Write", NodesToWrite=writes(1000))
    await ask(operator, "Write", NodesToWrite=writes(1))
    assert await site.login("admin", password="guess") == "BadUserAccessDenied"
    assert await site.lab.stop() == 0

    logins, refusals = len(site.trail(action="login", user="")), len(site.trail(action="Write", user="viewer"))
    assert audit.BURST <= logins <= audit.BURST + 2 and audit.BURST <= refusals <= audit.BURST + 2
    assert len(site.lab.log.splitlines()) < audit.BURST + 20
    assert site.trail(user="admin", action="login") and site.trail(user="operator", action="Write")
    counts = [each["outcome"].removeprefix("not recorded: ").split(", ") for each in site.trail(action="summary")]
    assert sum(int(each.split()[0]) for summary in counts for each in summary) == 2000 - logins - refusals


async def test_refusals_leave_the_last_of_the_disk_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "RESERVED_BYTES", 2**62)
    with closing(Database(tmp_path)) as store:
        trail = audit.Audit(store, tmp_path)

        def actions(db):
            return [json.loads(body)["action"] for (body,) in db.execute("SELECT body FROM audit")]

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(trail.run)
            trail.note_sparingly("refused applications", Entry(user="", application="", action="login", outcome=""))
            trail.note(Entry(user="", application="", action="Stop", outcome=""))
            assert await eventually(lambda: store.read(actions)) == ["Stop"]
            tasks.cancel_scope.cancel()
