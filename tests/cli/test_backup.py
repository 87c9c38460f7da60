"""`labgate backup`, and restoring as docs/backup.md says."""

import os
import re
import resource
import signal
import subprocess
import tarfile
from contextlib import closing
from itertools import count

import pytest

from labgate.cli.commands import backup as command
from labgate.errors import UserError
from labgate.store import StoreError, backup
from labgate.store.database import FILE_NAME, connect, snapshot
from labgate.store.verification import verified_results
from tests.cli.support import invoke, mode
from tests.harness.shared import ROOT
from tests.store.populated import USER, PopulatedSite, assert_holds
from tests.store.support import file_all, fill, result
from tests.store.test_faults import spoil_a_page


def restore(archive, folder):
    [line] = re.findall(r"mkdir .* tar .*", (ROOT / "docs/backup.md").read_text(), re.MULTILINE)
    line = re.sub(r"\S+\.tar\.gz", str(archive), line).replace("/srv/labgate", str(folder))
    return subprocess.run(line, shell=True, capture_output=True).returncode


def back_up(site, file):
    return invoke("backup", file, "-c", site)


def listing(folder):
    return {each: each.read_bytes() for each in folder.iterdir() if each.is_file() or each.name.startswith(".")}


@pytest.fixture
def site(tmp_path):
    fill(tmp_path / "state", map(result, range(30)))
    (tmp_path / "lab.yaml").write_text("state_dir: state")
    return tmp_path / "lab.yaml"


async def test_a_running_gateway_is_restored_on_another_folder(lab):
    site, archive, restored = PopulatedSite(lab), lab.folder / "backup.tar.gz", lab.folder / "restored"
    await site.populate()
    expected, certificate = await site.read_back(), site.certificate
    assert "the store, the server's key and the mapping" in site.arrange("backup", archive)
    await (await site.device(USER)).run("Register Weight")
    await lab.stop()
    lab.state.rename(lab.folder / "lost")

    assert restore(archive, restored) == 0
    assert {mode(each) for each in (archive, *restored.iterdir())} == {0o600} and mode(restored) == 0o700
    assert (restored / command.MAPPING_COPY).read_bytes() == lab.path.read_bytes()
    lab.state, lab.mapping["state_dir"] = restored, str(restored)
    await lab.start()

    assert site.certificate == certificate
    assert_holds(await site.read_back(), expected)
    await (await site.device(USER)).run("Register Weight")
    assert "4 results are intact" in site.arrange("results", "verify")
    assert "intact" in site.arrange("audit", "verify")
    assert restore(archive, restored) != 0


def test_the_copy_is_of_one_instant_however_busy_the_service_is(site, tmp_path, monkeypatch):
    monkeypatch.setattr(backup, "PAGES_PER_STEP", 2)
    numbers = count(100)
    with closing(connect(tmp_path / "state", writing=True)) as service:

        def commit(*_):
            number = next(numbers)
            assert number < 200, "the copy keeps starting over"
            file_all(service, [result(number)])

        commit()  # It is in the -wal file alone.
        backup.copy_store(tmp_path / "state", tmp_path / FILE_NAME, commit)
    assert next(numbers) > 110
    with snapshot(tmp_path) as db:
        assert [each.start.id for each in verified_results(db)] == [f"run-{n}" for n in (*range(30), 100)]


def test_an_earlier_backup_is_replaced_by_a_private_one_whatever_the_umask(site, tmp_path):
    file, link = tmp_path / "backup.tar.gz", tmp_path / "latest"
    file.touch()
    link.symlink_to(file)
    umask = os.umask(0)
    try:
        for name in (file, link):
            file.chmod(0o666)
            assert "Backed up the store and the mapping" in back_up(site, name).stdout
            assert mode(file) == 0o600
    finally:
        os.umask(umask)
    with tarfile.open(file) as archive:
        assert archive.getnames() == [FILE_NAME, command.MAPPING_COPY]
    assert {each.name for each in tmp_path.iterdir()} == {"state", site.name, file.name, link.name}


@pytest.mark.parametrize("name", ["lab.yaml", f"state/{FILE_NAME}", "state", "other.tar.gz", "-"])
def test_nothing_else_is_replaced(site, tmp_path, name, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open("other.tar.gz", "w:gz") as archive:
        archive.add(site.name)
    before = listing(tmp_path), listing(tmp_path / "state")
    with pytest.raises(UserError, match="is not an earlier backup"):
        back_up(site, name)
    assert (listing(tmp_path), listing(tmp_path / "state")) == before


def test_a_missing_folder_or_store_is_named(site, tmp_path):
    with pytest.raises(UserError, match=r"cannot write .*none/b\.tar\.gz: No such file"):
        back_up(site, tmp_path / "none/b.tar.gz")
    site.write_text("state_dir: elsewhere")
    with pytest.raises(StoreError, match="there is no store"):
        back_up(site, tmp_path / "b.tar.gz")


@pytest.fixture
def earlier(site, tmp_path):
    """A backup, which must outlast the test, with nothing left beside it."""
    file = tmp_path / "backup.tar.gz"
    back_up(site, file)
    before = listing(tmp_path)
    yield file
    assert listing(tmp_path) == before


def test_a_damaged_store_does_not_replace_a_good_backup(site, earlier):
    spoil_a_page(site.with_name("state") / FILE_NAME)
    with pytest.raises(StoreError, match="is damaged"):
        back_up(site, earlier)


def test_nor_does_a_copy_that_runs_out_of_room(site, earlier, monkeypatch):
    limits, copy_store = resource.getrlimit(resource.RLIMIT_FSIZE), command.copy_store

    def cramped(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
        try:
            copy_store(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(command, "copy_store", cramped)
    with pytest.raises(StoreError, match="cannot be copied"):
        back_up(site, earlier)


def test_nor_does_one_that_is_stopped(site, earlier, monkeypatch):
    monkeypatch.setattr(backup, "require_sound", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert back_up(site, earlier).exit_code == 130
