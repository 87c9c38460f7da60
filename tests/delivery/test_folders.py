"""Folders, and what all destinations share, in the running process."""

import json
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal

from labgate.store.records import Outcome, Variable
from tests.cli.support import complaint, mode
from tests.delivery.support import (
    QUICK_RETRIES,
    attention,
    command,
    entry,
    holds,
    hook,
    names,
    page,
    reload,
    row_of,
    state,
    waiting,
)
from tests.harness import eventually
from tests.store.disks import fill_up, small_disk
from tests.store.support import fill, result

HANGING = """
import os, time
from pathlib import Path
fsync, folder = os.fsync, Path(__file__).parent
def hanging(descriptor):
    while "/hung/" in os.readlink(f"/proc/self/fd/{descriptor}") and (folder / "hang").exists():
        time.sleep(0.05)
    fsync(descriptor)
os.fsync = hanging
import labgate.delivery.courier
labgate.delivery.courier.HUNG_AFTER = 0.5
"""


async def test_each_format_has_the_result_and_its_hash(lab):
    fill(lab.state, [result(1)])  # From before the destinations appeared.
    lab.add("balance").load("12.5", 0)
    (existing := lab.folder / "existing").mkdir()
    existing.chmod(0o750)
    lab.mapping["deliver"] = {
        "table": {"folder": str(existing)},
        "record": {"folder": "./out/json", "format": "JSON"},
        "all": {"folder": "out/files", "format": "files"},
    }
    await lab.start(umask=0o077)
    balance = (await lab.connect()).device("balance")
    await balance.online()
    run_id, out = await balance.start("Register Weight", samples=["=007"]), lab.folder / "out"
    await holds(existing, f"{run_id}.csv")
    await holds(out / "json", f"{run_id}.json")
    await holds(out / "files", run_id)

    (record,) = json.loads(command(lab, "results", "export", "--format", "json", "--after", 1))
    assert json.loads((out / "json" / f"{run_id}.json").read_text()) == record
    command(lab, "results", "export", "--after", 1, "-o", out / "export.csv")
    row = row_of(existing / f"{run_id}.csv")
    assert row == row_of(out / "export.csv") | {"hash": record["hash"]}
    assert (row["samples"], row["Sample Weight (g)"], row["seq"]) == ("'=007", "12.5000", "2")
    assert mode(existing / f"{run_id}.csv") == 0o640

    def contents(folder):
        return {each.name: each.read_bytes() for each in folder.iterdir()}

    command(lab, "results", "export", "--format", "files", "-o", out / "export")
    exported = contents(out / "export/balance" / run_id)
    assert contents(out / "files" / run_id) == exported and json.loads(exported["result.json"]) == record

    (out / "files" / run_id / "result.json").unlink()
    command(lab, "deliver", "replay", "all", "--after", 0)
    await eventually(lambda: state(lab, "all")["seq"] == 2)
    assert names(out / "files") == [run_id, "run-1"] and contents(out / "files" / run_id) == exported
    assert not attention(lab)


async def test_a_shaped_table_never_shows_a_failed_run_as_a_weight(lab):
    weight = [Variable("Sample Weight", Decimal("-0.0100"), unit="g")]
    filed = [
        result(1, samples=["Öl 1.5"], variables=weight),
        replace(result(2, samples=["S-2"]), outcome=Outcome.FAILED),
        result(3, samples=["a tare"]),
        result(4, samples=["試料"], variables=weight),
        result(5, "other", variables=weight),
    ]
    lab.add("balance")
    columns = {"Probe": "samples", "Masse": "sample weight (g)"}
    shape = {"columns": columns, "separator": ";", "decimal": ",", "encoding": "cp1252", "instruments": "balance"}
    lenient = {"columns": ["seq", "Sample Weight (g)"], "outcomes": ["Failed"], "missing": "-", "separator": "\t"}
    waiting(
        lab,
        filed,
        lims={"folder": "lims", **shape},
        failures={"folder": "failures", "templates": "METHOD", **lenient},
        none={"folder": "none", "templates": ["another"]},
        plain={"folder": "plain"},
    )
    await lab.start()
    await entry(lab, "gateway/set-aside/lims", "2 results were set aside")
    await holds(lab.folder / "lims", "run-1.csv")
    assert (lab.folder / "lims/run-1.csv").read_bytes() == b"Probe;Masse\r\n\xd6l 1.5;-0,0100\r\n"
    await eventually(lambda: state(lab, "lims")["seq"] == state(lab, "none")["seq"] == 5)
    assert [(each["seq"], each["reason"]) for each in state(lab, "lims")["set_aside"]] == [
        (3, "it has no value for the column 'sample weight (g)'"),
        (4, "it holds a character that cp1252 does not have"),
    ]
    await holds(lab.folder / "failures", "run-2.csv")
    assert (lab.folder / "failures/run-2.csv").read_bytes() == b"seq\tSample Weight (g)\r\n2\t-\r\n"
    await holds(lab.folder / "plain", *(f"run-{each}.csv" for each in range(1, 6)))
    assert "Sample Weight (g)" not in row_of(lab.folder / "plain/run-2.csv") and not names(lab.folder / "none")


async def test_a_missing_folder_is_not_made_and_gets_all_when_it_is_there(lab):
    lab.patch(QUICK_RETRIES)
    share = lab.folder / "share/in"
    waiting(lab, map(result, range(1, 26)), lims={"folder": str(share)})
    await lab.start()
    assert "Mount its share" in (await entry(lab, "gateway/delivery/lims", "behind by 25 results"))["text"]
    assert not share.parent.exists() and lab.log.count("cannot be used") == 1
    share.mkdir(parents=True)
    await holds(share, *(f"run-{each}.csv" for each in range(1, 26)))
    await eventually(lambda: not attention(lab))


async def test_a_share_that_is_not_mounted_is_no_empty_folder(lab):
    lab.patch(QUICK_RETRIES)
    share = lab.folder / "the share"
    lab.add("balance").load("12.5", 0)
    lab.mapping["deliver"] = {"lims": {"folder": str(share)}}
    with small_disk(share):
        balance = await lab.serve("balance")
        await holds(share, f"{await balance.start('Register Weight')}.csv")
        await eventually(lambda: state(lab, "lims")["seq"] == 1)
    await balance.reaches("Stopped")
    run_id = await balance.start("Register Weight")
    await entry(lab, "gateway/delivery/lims", f"behind by 1 result: {share} is not mounted")
    await lab.crash_and_restart()
    await entry(lab, "gateway/delivery/lims", "is not mounted")

    with ExitStack() as mounted:
        async with lab.held_up():
            share.rmdir()  # It is empty.
            mounted.enter_context(small_disk(share))
            filler = fill_up(share)
        await entry(lab, "gateway/delivery/lims", "No space left")
        filler.unlink()
        await holds(share, f"{run_id}.csv")


async def test_a_hung_destination_delays_no_other_and_not_the_stop(lab, receiver):
    lab.patch(HANGING)
    (lab.folder / "hang").touch()
    receiver.answer = lambda record: (receiver.released.wait(), (500, {}))[1]
    lab.add("balance").load("12.5", 0)
    waiting(lab, [result(1)], hung={"folder": "hung"}, eln=hook(lab, receiver), well={"folder": "well"})
    balance = await lab.serve("balance")
    expected = "run-1.csv", f"{await balance.start('Register Weight')}.csv"
    await holds(lab.folder / "well", *expected)
    for name in ("hung", "eln"):
        await entry(lab, f"gateway/delivery/{name}", "behind by 2 results: it does not answer")
    await holds(lab.folder / "hung", ".run-1.csv.partial")
    command(lab, "deliver", "replay", "hung", "--after", 0)
    assert await lab.stop() == 0

    (lab.folder / "hang").unlink()
    await lab.start()
    await holds(lab.folder / "hung", *expected)


async def test_destinations_come_change_and_go_on_a_reload(lab):
    lab.add("balance").load("12.5", 0)
    balance = await lab.serve("balance")

    async def weigh():
        await balance.result(run_id := await balance.start("Register Weight"))
        await balance.reaches("Stopped")
        return run_id

    await weigh()
    lab.mapping["deliver"] = {"lims": {"folder": "one"}}
    await reload(lab)
    await holds(lab.folder / "one", f"{await weigh()}.csv")
    await eventually(lambda: state(lab, "lims")["seq"] == 2)

    lab.mapping["deliver"] = {}
    await reload(lab)
    missed = await weigh()
    assert "destination=" not in page(lab, "metrics")
    lab.mapping["deliver"] = {"lims": {"folder": "two"}}
    await reload(lab)
    await holds(lab.folder / "two", f"{missed}.csv")
    await eventually(lambda: state(lab, "lims")["seq"] == 3)

    lab.mapping["deliver"]["lims"]["format"] = "json"
    await reload(lab)
    await holds(lab.folder / "two", f"{missed}.csv", f"{await weigh()}.json")
    assert len(names(lab.folder / "one")) == 1
    assert not attention(lab)

    await eventually(lambda: state(lab, "lims")["seq"] == 4)
    lab.mapping["deliver"] = {"lims": {"folder": str(lab.folder / "missing")}}
    await reload(lab)
    await entry(lab, "gateway/delivery/lims")
    missed = await weigh()
    lab.mapping["deliver"] = {"renamed": {"folder": "three"}}
    await reload(lab)
    assert (await entry(lab, "gateway/undelivered/lims", "may lack results after seq 4"))["means_harm"]
    command(lab, "deliver", "replay", "renamed", "--after", 4)
    await holds(lab.folder / "three", f"{missed}.csv")
    command(lab, "ack", "gateway/undelivered")
    await reload(lab)
    assert not attention(lab)


async def test_a_run_that_a_crash_left_open_reaches_a_destination_of_the_next_start(lab):
    lab.add("balance").load("12.5", 60)
    run_id = await (await lab.serve("balance")).start("Register Weight")
    lab.mapping["deliver"] = {"lims": {"folder": "out"}}
    await lab.crash_and_restart()
    await holds(lab.folder / "out", f"{run_id}.csv")
    assert row_of(lab.folder / f"out/{run_id}.csv")["Outcome"] == "interrupted"


async def test_a_mapping_without_destinations_loads_no_code_for_them(lab):
    lab.patch("import atexit, sys\natexit.register(lambda: print('modules:', *sys.modules))")
    lab.may_fork = False
    waiting(lab, [result(1)], removed={"folder": "out"})
    del lab.mapping["deliver"]
    await lab.start()
    await entry(lab, "gateway/undelivered/removed", "after seq 0")
    await lab.stop()
    loaded = lab.log.partition("modules:")[2].split()
    assert "labgate.service.running" in loaded and not {"labgate.delivery", "httpx"} & set(loaded)


async def test_replay_skips_nothing_and_refuses_what_cannot_be_meant(lab):
    lab.mapping["deliver"] = {"lims": {"folder": "out"}}
    assert "not started" in command(lab, "deliver", "status")
    waiting(lab, map(result, (1, 2, 3)), lims={"folder": "out"})
    said = command(lab, "deliver", "replay", "lims", "--after", 2)
    assert said == "lims gets 3 results after seq 0, once labgate is started. It had not got any further.\n"
    assert state(lab, "lims")["waiting"] == 3
    assert "did you mean 'lims'" in complaint("deliver", "replay", "limz", "--after", 0, "-c", lab.path)
    assert "beyond the last result, 3" in complaint("deliver", "replay", "lims", "--after", 10**30, "-c", lab.path)
