"""A disk with no room: a tmpfs where one may be mounted, and a limit on the size of files everywhere."""

import json
import os
import re
import resource
import subprocess
from contextlib import closing, contextmanager

import pytest

from labgate.runtime.store_watch import StoreTrouble, StoreWatch
from labgate.store import Database, StoreError, audit, chain, results, room, running
from labgate.store.database import snapshot
from labgate.store.faults import no_room
from tests.control.support import Reactor, serve
from tests.harness import eventually, refused
from tests.runtime.support import awaits_print_key
from tests.store.disks import fill_up, small_disk
from tests.store.support import fill, result
from tests.web.support import get, status


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk") as disk:
        yield disk


@pytest.fixture
def on_disk(disk, lab):
    lab.state = disk / "state"
    lab.mapping["state_dir"] = str(lab.state)
    return lab


@contextmanager
def file_size_limit(limit, pid=0):
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


async def print_weights(lab, printer, count):
    device = (await lab.connect()).device("printer")
    await awaits_print_key(device, printer)
    for grams in range(1, count + 1):
        printer.load(grams, 0)
        printer.press_print()
        await device.weighs(grams)


async def says_full(lab):
    told = await eventually(lambda: status(lab.path), lambda told: "the disk is full" in told.stdout)
    assert told.exit_code == 4 and "permissions" not in lab.log and "the disk is full" in lab.log
    assert (await get(lab.page, "/healthz")).json["status"] == "degraded"


@pytest.mark.parametrize("left", ["nothing", "a store", "a crash"])
@pytest.mark.parametrize("way", ["tmpfs", "limit"])
async def test_a_store_with_no_room_is_read_and_is_written_once_there_is_some(request, tmp_path, way, left):
    folder = (request.getfixturevalue("disk") if way == "tmpfs" else tmp_path) / "state"
    if left == "a store":
        fill(folder, [result(1)])
    elif left == "a crash":
        with closing(Database(tmp_path / "live")) as live:
            await live.write(results.store, result(1), [])
            subprocess.run(["cp", "-r", live.folder, folder], check=True)
        (folder / "labgate.sqlite-shm").unlink()

    @contextmanager
    def filled():
        filler = fill_up(folder.parent)
        yield
        filler.unlink()

    with filled() if way == "tmpfs" else file_size_limit(1000):
        store = Database(folder)
        assert await store.read(chain.length, "results") == (left != "nothing")
        with pytest.raises(StoreError, match="disk is full" if way == "tmpfs" else "File too large"):
            await store.write(results.store, result(2), [])
        assert "records cannot be stored" in (await store.inspect()).cause
    with closing(store):
        assert await store.inspect() is None
        await store.write(results.store, result(2), [])
        assert await store.read(chain.length, "results") == 1 + (left != "nothing")
    (folder / room.RESERVE_NAME).unlink()


@pytest.mark.parametrize("free", [4, 8, 36, 64, 100])
async def test_a_first_start_with_a_little_room_leaves_no_damage(disk, free):
    filler = fill_up(disk)
    os.truncate(filler, filler.stat().st_size - free * 1024)
    for _ in range(2):
        with closing(Database(disk / "state")) as store:
            assert "the disk is full" in (await store.inspect()).cause
    filler.unlink()
    with closing(Database(disk / "state")) as store:
        await store.write(results.store, result(1), [])


async def test_a_first_start_serves_values_and_obeys_stop(on_disk, disk):
    lab, filler = on_disk, fill_up(disk)
    reactor = Reactor(lab, "reactor")
    await serve(lab, reactor)
    with refused("BadResourceUnavailable"):
        await reactor.write("Valve", True)
    await reactor.write("Valve", False)
    assert reactor.sim.orders == ["VALVE=0"]
    lab.mapping["instruments"] = {}  # This process, which runs `labgate status`, lacks the plugin.
    lab.write()
    await says_full(lab)
    assert "certificate is not saved" in lab.log

    filler.unlink()
    await eventually(lambda: "can be written again" in lab.log and (lab.state / "server-certificate.pem").exists())
    assert (await status(lab.path)).exit_code == 0
    await reactor.write("Valve", True)
    assert await lab.stop() == 0
    with snapshot(lab.state) as db:
        assert "service start" in [each.action for _, each in audit.entries(db)]


async def test_the_reserve_takes_what_waits_at_the_end_and_then_lets_it_start(on_disk, disk):
    lab, printer = on_disk, on_disk.add("printer", acquire="print")
    await lab.start()
    fill_up(disk)
    await says_full(lab)
    await print_weights(lab, printer, 30)
    assert "must wait" in lab.log
    assert await lab.stop() == 0 and "NOT STORED" not in lab.log

    fill_up(disk)
    with snapshot(lab.state) as db:
        assert chain.length(db, "results") == 30 and "service stop" in [e.action for _, e in audit.entries(db)]
    await lab.start()
    await says_full(lab)
    assert len(await (await lab.connect()).device("printer").results.members()) == 30
    assert await lab.stop() == 0


async def test_what_cannot_be_stored_at_the_end_is_in_the_log_whole(lab):
    printer = lab.add("printer", acquire="print")
    await lab.start()
    limit = 65_536
    assert (lab.state / "labgate.sqlite-wal").stat().st_size > limit
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    await print_weights(lab, printer, 3)
    assert await lab.stop() == 1 and "could not be stored" in lab.log.splitlines()[-1]

    def logged(what):
        return [json.loads(each) for each in re.findall(rf"NOT STORED \({what}\): (.*)", lab.log)]

    found = logged("result of printer")
    weights = [v["number"] for each in found for v in each["result"]["variables"] if v["name"] == "Sample Weight"]
    assert sorted(weights) == ["1.0000", "2.0000", "3.0000"]
    assert all(file["data"]["text"] for each in found for file in each["files"])
    assert [each["action"] for each in logged("audit entry")] == ["login", "service stop"]
    assert "permissions" not in lab.log


async def test_a_failure_is_trouble_until_a_commit_works_even_if_nobody_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "FAILURE_STANDS", 0)
    monkeypatch.setattr(room, "RESERVE_BYTES", 1_000_000)
    with closing(Database(tmp_path)) as store:
        with file_size_limit(1000):
            with pytest.raises(StoreError):
                await store.write(results.store, result(1), [])
            assert await store.inspect()
        assert await store.inspect() is None


def test_the_remedy_for_a_full_disk_is_a_sentence_of_its_own_in_the_attention_list(tmp_path):
    error = no_room(tmp_path)
    watch = StoreWatch(None)
    watch.trouble.set(StoreTrouble(800, error.cause, error.remedy))
    assert watch.items()[0].entry.text.endswith(". Free some space on that disk")
