"""A store that is damaged or read-only says what to do, and is left as it is."""

import os
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from labgate.store import Database, StoreError, chain, database
from labgate.store.backup import copy_store
from labgate.store.database import FILE_NAME, amendment, connect, snapshot
from tests.harness import labgate
from tests.store.support import file_all, fill, result

PAGE, NOBODY = 4096, 65534


def contents(folder):
    """Apart from the -shm and lock files, which hold no records."""
    files = (each for each in folder.iterdir() if each.name in (FILE_NAME, f"{FILE_NAME}-wal"))
    return {each.name: each.read_bytes() for each in files if each.stat().st_size or each.name == FILE_NAME}


def crashed(folder):
    """A store as a power cut leaves it, with its last result in the -wal file alone."""
    live = folder.with_name("live")
    fill(live, map(result, range(30)))
    with closing(connect(live, writing=True)) as db:
        file_all(db, [result(30)])
        shutil.copytree(live, folder)
    return folder / FILE_NAME


def overwrite(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * PAGE)


def spoil_a_page(path):
    """One that starting the service would not read."""
    overwrite(path, path.read_bytes().index(b'{"start":{"id":"run-15"') // PAGE * PAGE)


def without_wal(damage):
    def apply(path):
        Path(f"{path}-wal").unlink()
        damage(path)

    return apply


def replace_by_another_programs(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE theirs (x)")


DAMAGE = {
    "header": without_wal(lambda path: overwrite(path, 0)),
    "a page": spoil_a_page,
    "cut in half": without_wal(lambda path: os.truncate(path, path.stat().st_size // 2)),
    "emptied": lambda path: os.truncate(path, 0),
    "emptied after a clean stop": without_wal(lambda path: os.truncate(path, 0)),
    "only the -wal file is left": Path.unlink,
    "another program's": without_wal(replace_by_another_programs),
}


def amend(folder):
    with amendment(folder):
        pass


@pytest.mark.parametrize(
    "use",
    [Database, amend, lambda folder: copy_store(folder, folder.with_name("copy"), lambda *_: None)],
    ids=["service", "command", "backup"],
)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_refused_untouched(tmp_path, damage, use):
    folder = tmp_path / "state"
    DAMAGE[damage](crashed(folder))
    before = contents(folder)
    with pytest.raises(StoreError, match=f"{FILE_NAME} is damaged .*move the whole folder {folder} aside.*restore"):
        use(folder)
    assert contents(folder) == before


async def test_the_service_gives_that_one_message_and_touches_no_instrument(lab):
    balance = lab.add("balance")
    spoil_a_page(crashed(lab.state))
    done = labgate("run", lab.write())
    [message] = done.stderr.splitlines()
    assert done.returncode == 1 and "is damaged" in message and not balance.heard


def test_a_crash_is_no_damage(tmp_path):
    crashed(tmp_path / "state")
    Database(tmp_path / "state").close()
    with snapshot(tmp_path / "state") as db:
        assert chain.length(db, "results") == 31


def test_a_store_too_large_to_check_is_opened_unchecked(tmp_path, monkeypatch):
    fill(tmp_path / "state", map(result, range(300)))
    monkeypatch.setattr(database, "CHECKED_BYTES", 1000)
    monkeypatch.setattr(database, "require_sound", lambda *_: pytest.fail("it was checked"))
    Database(tmp_path / "state").close()


def test_a_creation_that_was_cut_off_starts_over(tmp_path):
    (tmp_path / "labgate.new").write_bytes(b"SQLite form")
    Database(tmp_path).close()
    assert not (tmp_path / "labgate.new").exists()


def test_several_may_be_first(tmp_path):
    def add_one():
        with amendment(tmp_path / "state") as db:
            chain.extend(db, "audit", "name", "body")

    threads = [threading.Thread(target=add_one) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        for each in threads:
            step(each)
    with snapshot(tmp_path / "state") as db:
        assert chain.length(db, "audit") == 3


@contextmanager
def unprivileged():
    """Root may write anything."""
    me = os.geteuid()
    os.seteuid(me or NOBODY)
    try:
        yield
    finally:
        os.seteuid(me)


@pytest.fixture
def folder():
    """A store of an ordinary user, as whom the test runs."""
    with unprivileged(), TemporaryDirectory() as parent:
        fill(Path(parent, "state"), [result(1)])
        yield Path(parent, "state")


@pytest.mark.parametrize("use", [Database, amend], ids=["service", "command"])
@pytest.mark.parametrize("name", [FILE_NAME, "."])
def test_a_read_only_store_names_the_remedy_and_the_remedy_works(folder, name, use):
    before, path = contents(folder), folder / name
    path.chmod(0o500)
    with pytest.raises(StoreError, match=rf"let the owner of {path} read and write it \(chmod u\+rw\)"):
        use(folder)
    assert contents(folder) == before
    path.chmod(0o700)
    amend(folder)


@pytest.mark.parametrize("name", [FILE_NAME, "."])
def test_a_read_only_store_can_be_read_and_backed_up(folder, name):
    (folder / name).chmod(0o500)
    copy_store(folder, folder.with_name(FILE_NAME), lambda *_: None)
    assert [each.name for each in folder.iterdir()] == [FILE_NAME]
    with snapshot(folder.parent) as db:
        assert chain.length(db, "results") == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a file for another user")
def test_a_store_that_root_made_names_its_owner():
    with TemporaryDirectory() as name:
        fill(Path(name), [])
        os.chown(name, NOBODY, -1)
        with unprivileged(), pytest.raises(StoreError, match=rf"{FILE_NAME} belongs to root; .*\(chown -R\)"):
            Database(Path(name))
