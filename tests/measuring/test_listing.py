"""When a file is whole, on a fake clock."""

import os
import time

import pytest

from labgate.runtime.capabilities.measuring import listing
from labgate.runtime.core.clock import Clock


class Watch:
    def __init__(self, folder):
        self.now, self.ahead = 0.0, 0.0
        self.listing = listing.Listing(folder, "*", None, Clock(lambda: self.now, lambda: time.time() + self.ahead))

    def after(self, seconds):
        """The names that are whole by then."""
        names = []
        for _ in range(round(seconds * 2)):
            self.listing.add(dict.fromkeys(self.listing.new_names(), ""))
            assert self.listing.look()
            for arrival in self.listing.whole_files():
                names.append(arrival.name)
                self.listing.done(arrival)
                self.last = arrival
            self.now += 0.5
        return names


@pytest.fixture
def watch(tmp_path):
    watch = Watch(tmp_path)
    watch.after(1)
    yield watch
    watch.listing.close()


@pytest.fixture
def share(monkeypatch):
    monkeypatch.setattr(listing.Writers, "touched", lambda self: set())


def test_on_a_share_a_file_is_whole_once_it_has_stopped_changing(share, watch, tmp_path):
    with (tmp_path / "a").open("wb", buffering=0) as file:
        for _ in range(10):
            file.write(b"x\n")
            assert watch.after(1.5) == []
    assert watch.after(3) == [] and watch.after(1) == ["a"] and watch.after(20) == []


def test_a_writer_that_has_paused_is_given_longer(share, watch, tmp_path):
    with (tmp_path / "a").open("wb", buffering=0) as file:
        for pause in (4, 7, 13):
            file.write(b"x\n")
            assert watch.after(pause) == []
    assert watch.after(2) == ["a"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be"])
def test_a_text_whose_last_line_has_no_end_is_given_longer(watch, tmp_path, encoding):
    (tmp_path / "whole").write_bytes("pH 7.01\r\n".encode(encoding))
    (tmp_path / "cut").write_bytes("pH 7.0".encode(encoding))
    (tmp_path / "zip").write_bytes(b"PK\3\4\x14\0\0\0x")
    assert sorted(watch.after(9)) == ["whole", "zip"] and watch.after(2) == ["cut"]


def test_a_file_that_is_renamed_into_place_is_taken_sooner_unless_it_is_open(watch, tmp_path):
    (tmp_path / "a.tmp").write_text("pH 7.01")
    (tmp_path / "a.tmp").rename(tmp_path / "a")
    with (tmp_path / "b.tmp").open("wb", buffering=0) as file:
        file.write(b"pH 7.0")
        (tmp_path / "b.tmp").rename(tmp_path / "b")
        assert watch.after(3) == ["a"] and watch.after(100) == []
    assert watch.after(1) == ["b"]


def test_an_open_or_empty_file_is_waited_for_but_not_for_ever(watch, tmp_path):
    (tmp_path / "empty").touch()
    with (tmp_path / "log").open("wb", buffering=0) as file:
        file.write(b"x\n")
        assert watch.after(59) == []
        assert sorted(watch.after(2)) == ["empty", "log"]


def test_a_file_that_changes_before_it_is_read_is_not_read(watch, tmp_path):
    (tmp_path / "a").write_text("7")
    watch.after(11)
    assert watch.listing.read(watch.last) == b"7"
    (tmp_path / "a").write_text("7.01")
    assert watch.listing.read(watch.last) is None


@pytest.mark.parametrize("ahead", [-3600, 3600])
def test_the_wrong_clock_of_a_share_is_not_believed(watch, tmp_path, ahead):
    watch.ahead = ahead
    watch.after(1)
    (tmp_path / "a").write_text("7")
    assert watch.after(11) == ["a"] and watch.last.at == pytest.approx(time.time() + ahead, abs=60)


def test_old_files_are_looked_at_in_turn(share, watch, tmp_path, monkeypatch):
    for number in range(600):
        (tmp_path / str(number)).write_text("x\n")
    assert len(watch.after(6)) == 600
    looks, lstat = [], os.lstat
    monkeypatch.setattr(os, "lstat", lambda path: looks.append(path) or lstat(path))
    (tmp_path / "300").write_text("changed\n")
    assert watch.after(9) == ["300"] and len(looks) < 18 * 250


@pytest.mark.parametrize(
    ("name", "pattern", "is_wanted"),
    [
        ("A.CSV", "*.csv", True),
        ("a.txt", "*.csv", False),
        ("~$a.csv", "*.csv", False),
        (".a.csv", "*.csv", False),
        ("a.csv.part", "*", False),
        ("Thumbs.db", "*", False),
        ("a.tmp", "*.tmp", True),
    ],
)
def test_which_names_are_taken(name, pattern, is_wanted):
    assert listing.is_wanted(name, pattern) == is_wanted
