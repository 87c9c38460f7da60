"""When a file is whole, on a fake clock."""

import os
import time

import pytest

from labgate.runtime.capabilities.measuring import listing
from labgate.runtime.core.clock import Clock


class Watch:
    def __init__(self, folder):
        self.now, self.ahead = 0.0, 0.0
        self.listing = listing.Listing(folder, "*", 2, Clock(lambda: self.now, lambda: time.time() + self.ahead))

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
            file.write(b"x")
            assert watch.after(1.5) == []
    assert watch.after(1) == ["a"] and watch.after(100) == []


def test_an_open_or_empty_file_is_waited_for_but_not_for_ever(watch, tmp_path):
    (tmp_path / "empty").touch()
    with (tmp_path / "log").open("wb", buffering=0) as file:
        file.write(b"x")
        assert watch.after(59) == []
        assert sorted(watch.after(2)) == ["empty", "log"]


def test_a_file_that_changes_before_it_is_read_is_not_read(watch, tmp_path):
    (tmp_path / "a").write_text("7")
    watch.after(3)
    assert watch.listing.read(watch.last) == b"7"
    (tmp_path / "a").write_text("7.01")
    assert watch.listing.read(watch.last) is None


@pytest.mark.parametrize("ahead", [-3600, 3600])
def test_the_wrong_clock_of_a_share_is_not_believed(watch, tmp_path, ahead):
    watch.ahead = ahead
    watch.after(1)
    (tmp_path / "a").write_text("7")
    assert watch.after(3) == ["a"] and watch.last.at == pytest.approx(time.time() + ahead, abs=60)


def test_old_files_are_looked_at_in_turn(share, watch, tmp_path, monkeypatch):
    for number in range(2000):
        (tmp_path / str(number)).write_text("x")
    assert len(watch.after(3)) == 2000
    looks, lstat = [], os.lstat
    monkeypatch.setattr(os, "lstat", lambda path: looks.append(path) or lstat(path))
    (tmp_path / "1000").write_text("changed")
    assert watch.after(8) == ["1000"] and len(looks) < 16 * 250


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
