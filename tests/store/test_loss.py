"""Files that are deleted, replaced or damaged under the running service."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import closing

import pytest

from labgate.store import Database, StoreError, chain, results
from labgate.store.database import FILE_NAME, amendment, connect, fold_in, snapshot
from tests.harness import eventually, free_port, refused
from tests.runtime.support import awaits_print_key
from tests.store.support import fill, result
from tests.store.test_faults import spoil_a_page
from tests.web.support import get, status

WAL = f"{FILE_NAME}-wal"


def stored(folder):
    with snapshot(folder) as db:
        return len(list(chain.walk(db, "results")))


def after_a_crash(folder):
    """The results that the next start would find, with no help from closing."""
    copy = folder.with_name("crashed")
    subprocess.run(["cp", "-r", folder, copy], check=True)  # Closing a file here would drop SQLite's locks.
    return stored(copy)


@pytest.fixture
async def store(tmp_path):
    """It has 30 results in the file, and one in the -wal file alone."""
    fill(tmp_path / "state", map(result, range(30)))
    with closing(Database(tmp_path / "state")) as store:
        await store.write(results.store, result(30), [])
        yield store


def replace(path):
    path.with_name("other").touch()
    path.with_name("other").replace(path)


LOSSES = {
    "the folder": shutil.rmtree,
    "the folder is moved": lambda folder: folder.rename(folder.with_name("aside")),
    "all in the folder": lambda folder: [each.unlink() for each in folder.iterdir()],
    "the store": lambda folder: (folder / FILE_NAME).unlink(),
    "-wal": lambda folder: (folder / WAL).unlink(),
    "-wal is replaced": lambda folder: replace(folder / WAL),
    "-shm": lambda folder: (folder / f"{FILE_NAME}-shm").unlink(),
}


@pytest.mark.parametrize("loss", LOSSES)
async def test_nothing_more_is_acknowledged_and_all_that_was_is_rescued(store, loss):
    LOSSES[loss](store.folder)
    with pytest.raises(StoreError, match=r"was (deleted or moved|replaced) while labgate was running"):
        await store.write(results.store, result(31), [])
    assert (await store.inspect()).remedy.endswith(f"is saved in {store.folder / FILE_NAME}; restart labgate")
    with pytest.raises(StoreError, match="restart labgate"):
        await store.write(results.store, result(31), [])
    assert after_a_crash(store.folder) == 31
    assert await store.read(results.get, "balance", "run-30")
    store.close()
    assert stored(store.folder) == 31


async def test_a_loss_during_the_commit_is_not_acknowledged(store):
    with pytest.raises(StoreError, match="deleted"):
        await store.write(lambda db: (store.folder / WAL).unlink())


async def test_a_rescue_that_is_deleted_too_is_made_again_also_at_the_end(store):
    shutil.rmtree(store.folder)
    await store.inspect()
    shutil.rmtree(store.folder)
    store.close()
    assert stored(store.folder) == 31


async def test_a_store_that_was_put_in_its_place_is_left_alone_and_the_command_works(store, tmp_path):
    fill(tmp_path / "older", [result(1)])
    (tmp_path / "older" / FILE_NAME).replace(store.folder / FILE_NAME)
    remedy = (await store.inspect()).remedy
    store.close()
    assert stored(store.folder) == 1
    subprocess.run(re.search("`(.*)`", remedy)[1], shell=True, check=True)
    assert stored(store.folder) == 31


async def test_if_it_cannot_be_rescued_the_commands_for_that_work(store, tmp_path):
    shutil.rmtree(store.folder)
    store.folder.touch()
    remedy = (await store.inspect()).remedy
    (tmp_path / "empty").mkdir()
    subprocess.run(remedy.partition("state_dir: ")[2], shell=True, check=True, cwd=tmp_path / "empty")
    assert "BEFORE you stop it" in remedy and stored(tmp_path / "empty") == 31


def copy_an_older_one_over_it(folder):
    fill(folder.with_name("older"), [result(1)])
    shutil.copyfile(folder.with_name("older") / FILE_NAME, folder / FILE_NAME)


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: spoil_a_page(folder / FILE_NAME),
        lambda folder: os.truncate(folder / FILE_NAME, 0),
        lambda folder: os.truncate(folder / WAL, 0),
        copy_an_older_one_over_it,
    ],
    ids=["a page", "emptied", "-wal is emptied", "overwritten"],
)
async def test_damage_from_outside_ends_all_writing(store, damage):
    damage(store.folder)
    for _ in range(2):
        with pytest.raises(StoreError, match=r"is damaged .*restore a backup"):
            await store.write(results.store, result(31), [])
    assert "is damaged" in (await store.inspect()).cause


async def test_damage_that_a_read_finds_ends_all_writing(store):
    await store.write(lambda db: db.execute("UPDATE results SET body = '{' WHERE id = 'run-3'"))
    with pytest.raises(StoreError, match="is damaged"):
        await store.read(results.get, "balance", "run-3")
    with pytest.raises(StoreError, match="is damaged"):
        await store.write(results.store, result(31), [])


async def test_a_command_that_writes_beside_the_service_is_no_damage(store):
    with amendment(store.folder) as db:
        results.store(db, result(31), [])
    with closing(connect(store.folder, writing=True)) as db:
        assert fold_in(db)
    await store.write(results.store, result(32), [])
    assert await store.inspect() is None


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
async def test_the_service_says_so_everywhere_and_a_restart_has_it_all(lab, how):
    lab.add("balance").load("12.5", 0)
    printer = lab.add("printer", acquire="print")
    device = await lab.serve("balance")
    events, run_id = await device.lads.listen(), await device.start("Register Weight")
    await device.result(run_id)
    certificate = lab.state / "server-certificate.pem"
    identity = certificate.read_bytes()

    async with lab.held_up():
        shutil.rmtree(lab.state)
    with refused("BadResourceUnavailable"):
        await device.start("Register Weight")
    await eventually(lambda: [each for each in events if each.Severity == 900 and "is saved in" in each.Message.Text])
    told = await eventually(lambda: status(lab.path), lambda told: told.exit_code == 4)
    for text in (told.stdout, lab.log, (await get(lab.page, "/")).text):
        assert f"{lab.state} was deleted" in text and "restart labgate" in text
    await awaits_print_key(device.browser.device("printer"), printer)
    printer.load("7.25", 0)
    printer.press_print()
    await eventually(lambda: "must wait" in lab.log and certificate.exists())

    assert await lab.stop(how) == (0 if how == signal.SIGTERM else -how)
    assert stored(lab.state) == (2 if how == signal.SIGTERM else 1) and certificate.read_bytes() == identity


async def test_status_finds_a_service_whose_folder_cannot_be_made_again(lab):
    lab.mapping["web"]["port"] = free_port()
    await lab.start()
    async with lab.held_up():
        shutil.rmtree(lab.state)
        lab.state.touch()
    await eventually(lambda: status(lab.path), lambda told: told.exit_code == 4 and "cp /proc/" in told.stdout)
    assert await lab.stop() == 1 and "NOT STORED" in lab.log
    lab.state.unlink()
