"""`seq`: what comes after one, and that none is given twice in silence."""

import gzip
import json
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from asyncua import ua

from labgate.store import chain, numbering
from labgate.store.database import FILE_NAME, amendment
from labgate.store.numbering import Setback
from tests.cli.support import complaint, invoke
from tests.delivery.support import attention, command, entry, holds, row_of, state
from tests.harness import eventually
from tests.harness.client import refused
from tests.store.fixture import RELEASES, STORE
from tests.store.support import fill, result


def exported(lab, *flags):
    return json.loads(command(lab, "results", "export", "--format", "json", *flags))


async def results_after(browser, after, most=0):
    gateway, method = (browser.client.get_node(f"ns=2;s=Gateway{each}") for each in ("", "/ResultsAfter"))
    arguments = ua.Variant(after, ua.VariantType.UInt64), ua.Variant(most, ua.VariantType.UInt32)
    nodes, last = await gateway.call_method(method, *arguments)
    return [(await browser.client.get_node(each).read_browse_name()).Name for each in nodes], last


async def test_a_run_that_was_still_going_comes_after_those_that_ended(lab):
    slow = lab.add("slow")
    slow.load("1", 60)
    lab.add("quick").load("2", 0)
    quick = await lab.serve("quick")
    await (other := quick.browser.device("slow")).online()
    first = await other.start("Register Weight")
    await quick.result(second := await quick.start("Register Weight"))
    assert await results_after(quick.browser, 0) == ([second], 1)
    assert await results_after(quick.browser, 1) == ([], 1)

    slow.load("1", 0)
    await other.result(first)
    assert await results_after(quick.browser, 1) == ([first], 2)
    assert await results_after(quick.browser, 0, 1) == ([second], 1)
    assert [(each["id"], each["seq"]) for each in exported(lab, "--after", 1)] == [(first, 2)]
    assert exported(lab, "--after", 2) == []
    with refused("BadOutOfRange"):
        await results_after(quick.browser, 2**64 - 1)
    assert "beyond the last result, 2" in complaint("results", "export", "--after", 3, "-c", lab.path)


async def test_the_store_of_release_0_1_0_has_numbers_and_can_be_delivered(lab):
    lab.state.mkdir()
    (lab.state / FILE_NAME).write_bytes(gzip.decompress((RELEASES / "0.1.0" / STORE).read_bytes()))
    lab.mapping["deliver"] = {"lims": {"folder": "out", "format": "json"}}
    records = exported(lab)
    assert [each["seq"] for each in records] == [1, 2, 3]
    assert "not started" in command(lab, "deliver", "status")
    await lab.start()
    command(lab, "deliver", "replay", "lims", "--after", 1)
    await holds(lab.folder / "out", *(f"{each['id']}.json" for each in records[1:]))
    assert json.loads((lab.folder / f"out/{records[2]['id']}.json").read_text()) == records[2]
    assert "(seq 3)" in command(lab, "results", "verify", "--hash", records[2]["hash"].upper())
    assert "gateway/restored" not in attention(lab)


async def test_a_hash_from_a_delivery_shows_that_the_end_was_cut_off(lab):
    fill(lab.state, map(result, (1, 2, 3)))
    hashes = [each["hash"] for each in exported(lab)]
    with closing(sqlite3.connect(lab.state / FILE_NAME)) as db, db:
        for table in ("results", "ledger"):
            db.execute(f"DELETE FROM {table} WHERE seq = 3")
        db.execute("UPDATE chains SET length = 2")
    assert "2 results are intact" in command(lab, "results", "verify", "--hash", hashes[1])
    assert "cut off" in complaint("results", "verify", "--hash", hashes[2], "-c", lab.path)
    fill(lab.state, [result(4)])
    assert "cut off" in complaint("results", "verify", "--hash", hashes[2], "-c", lab.path)
    assert invoke("results", "verify", "--hash", hashes[2][1:], "-c", lab.path).exit_code == 2


async def test_a_restored_store_says_so_and_replaces_no_delivered_result_unasked(lab):
    words = "restored from a backup or copied, and ended at seq 1"
    fill(lab.state, [result(1)])
    (pan := lab.add("balance")).load("12.5", 60)
    lab.mapping["deliver"] = {"lims": {"folder": "out"}}
    run_id = await (await lab.serve("balance")).start("Register Weight")
    command(lab, "backup", lab.folder / "backup.tar.gz")
    pan.load("12.5", 0)
    await eventually((delivered := lab.folder / f"out/{run_id}.csv").exists)
    assert "gateway/restored" not in attention(lab)
    await lab.stop()
    assert (lab.state / "labgate.seq-2").exists()

    shutil.rmtree(lab.state)
    lab.state.mkdir()
    subprocess.run(["tar", "-xzf", lab.folder / "backup.tar.gz", "-C", lab.state], check=True)
    await (await lab.serve("balance")).run("Register Weight")
    await eventually(lambda: state(lab, "lims")["seq"] == 3)
    await entry(lab, "gateway/set-aside/lims", "may have its true result")
    assert row_of(delivered)["Outcome"] == "completed"
    command(lab, "deliver", "replay", "lims", "--after", 1)
    await eventually(lambda: row_of(delivered)["Outcome"] == "interrupted")
    assert words in lab.log and words in command(lab, "audit", "export") and words in command(lab, "deliver", "status")
    assert words in invoke("results", "export", "--after", 2, "-c", lab.path).stderr
    await lab.crash_and_restart()
    await entry(lab, "gateway/restored", words)
    command(lab, "ack", "gateway/restored")
    assert "gateway/restored" not in attention(lab) and words not in command(lab, "deliver", "status")


def start(folder):
    """What the service does with the numbers as it starts."""
    with amendment(folder) as db:
        numbering.settle(db, folder, found := numbering.look(db, folder), "someone")
        numbering.mark(folder, chain.length(db, "results"))
    return found


def replace_the_folder(state, copy):
    shutil.rmtree(state)
    shutil.copytree(copy, state)


@pytest.mark.parametrize(
    ("go_back", "found"),
    [
        (replace_the_folder, Setback(1, None)),
        (lambda state, copy: shutil.copytree(copy, state, dirs_exist_ok=True), Setback(1, 2)),
        (lambda state, copy: shutil.copy(copy / FILE_NAME, state), Setback(1, 2)),
        (lambda state, copy: (state / FILE_NAME).unlink(), Setback(0, 2)),
        (lambda state, copy: state.rename(copy / "moved").rename(state), None),
    ],
)
def test_a_store_that_was_put_back_by_hand_is_noticed_once(tmp_path, go_back, found):
    state, copy = tmp_path / "state", tmp_path / "copy"
    fill(state, [result(1)])
    assert start(state) is None
    shutil.copytree(state, copy)
    fill(state, [result(2)])
    assert start(state) is None
    go_back(state, copy)
    assert (start(state), start(state)) == (found, None)
