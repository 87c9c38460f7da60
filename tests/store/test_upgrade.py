"""A store of an older format is upgraded by the service alone, wholly or not at all."""

import gzip
import os
import signal
import socket
import sqlite3
from contextlib import closing

import pytest

from labgate.store import Database, StoreError, lookup
from labgate.store.database import FILE_NAME, snapshot
from labgate.store.schema import MIGRATIONS
from labgate.store.search import Criteria
from tests.cli.support import invoke
from tests.harness import labgate
from tests.store.disks import fill_up, small_disk
from tests.store.fixture import RELEASES, STORE

KEYS = 20_000
DIES_HALF_WAY = f"""
import itertools, os, signal
from labgate.store import database
calls, word_of_key, migrate = itertools.count(), database.word_of_key, database._migrate
database.word_of_key = lambda key: word_of_key(key) if next(calls) < {KEYS} else os.kill(os.getpid(), signal.SIGKILL)
database._migrate = lambda db: (db.execute("PRAGMA cache_size = 10"), migrate(db))
"""


def released_store(folder, keys=0):
    folder.mkdir()
    (folder / FILE_NAME).write_bytes(gzip.decompress((RELEASES / "0.1.0" / STORE).read_bytes()))
    with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        rows = ((f"Extra-{number}".encode(), number) for number in range(keys))
        db.executemany("INSERT INTO result_keys VALUES ('b', 'sample', ?, 0, ?)", rows)
    return contents(folder)


def contents(folder):
    with snapshot(folder) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: db.execute(f"SELECT * FROM {name}").fetchall() for name in [*tables, "pragma_user_version"]}


def assert_upgraded(folder):
    with snapshot(folder) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)
        assert lookup.count(db, lookup.Query(criteria=Criteria(sample="EXTRA"))) == KEYS


async def test_no_command_upgrades_it(lab):
    """The older service may still be running, and its next results would be missing from the search index."""
    released_store(lab.state)
    lab.mapping["deliver"] = {"lims": {"folder": "out"}}
    for command in [
        "results export",
        "results verify",
        "audit export",
        "audit verify",
        "alarms export",
        "deliver status",
        "deliver replay lims --after 0",
        "trust list",
        "user remove analyst",
        f"backup {lab.folder}/backup.tar.gz",
    ]:
        done = invoke(*command.split(), "-c", lab.write())
        assert done.exit_code == 0, done.output
    after = contents(lab.state)
    assert (after["pragma_user_version"], after["users"]) == ([(1,)], [])


async def test_an_upgrade_is_announced_and_one_that_is_killed_changes_nothing(lab):
    before = released_store(lab.state, KEYS)
    lab.patch(DIES_HALF_WAY)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(lab.folder / "notify"))
        environment = os.environ | lab.environment | {"NOTIFY_SOCKET": address}
        done = labgate("run", lab.write(), env=environment)
        assert done.returncode == -signal.SIGKILL and "upgrading the store" in done.stderr
        assert b"EXTEND_TIMEOUT_USEC=" in systemd.recv(4096, socket.MSG_DONTWAIT)
    assert (lab.state / f"{FILE_NAME}-wal").stat().st_size > 100_000
    assert contents(lab.state) == before
    Database(lab.state).close()
    assert_upgraded(lab.state)


@pytest.mark.parametrize("free", [0, 300_000])
def test_an_upgrade_with_too_little_room_says_so_and_changes_nothing(tmp_path, free):
    with small_disk(tmp_path / "disk") as disk:
        before = released_store(folder := disk / "state", KEYS)
        filler = fill_up(disk)
        os.truncate(filler, filler.stat().st_size - free)
        with pytest.raises(StoreError, match="must be upgraded from format 1, and its disk has no room"):
            Database(folder)
        assert contents(folder) == before
        filler.unlink()
        Database(folder).close()
        assert_upgraded(folder)
