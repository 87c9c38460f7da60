"""Dropped files in the running service."""

import os
import random
import signal

import pytest

from tests.harness import eventually
from tests.measuring.support import PLUGIN, brief, count, files, stored

REASON = "Diagnostics/HealthReason"
QUICK = "from labgate.runtime.capabilities.measuring import folder; folder.LOOK_EVERY = 0.05"


@pytest.fixture
def drop(lab):
    (folder := lab.folder / "drop").mkdir()
    lab.environment["PYTHONPATH"] = PLUGIN
    lab.patch(QUICK)
    lab.mapping["instruments"]["it"] = {"driver": "test-table", "link": "folder:./drop"}
    return folder


@pytest.mark.parametrize(
    ("many", "kills"), [(60, 1), pytest.param(1000, 10, marks=[pytest.mark.slow, pytest.mark.timeout(500)])]
)
async def test_files_with_kills_between_give_as_many_results(lab, drop, many, kills):
    lab.mapping["instruments"]["it"] |= {"driver": "file-drop", "options": {"silence": 0.2}}
    chance, wanted = random.Random(1), {f"{n}.txt": f"value {n % 7}\n".encode() for n in range(many)}
    for turn in range(kills):
        for name in list(wanted)[turn::kills]:
            (drop / name).write_bytes(wanted[name])
        await lab.start()
        goal = count(lab) + chance.randint(1, many // kills // 2)
        await eventually(lambda: count(lab) >= goal, seconds=60)  # noqa: B023
        await lab.stop(signal.SIGKILL)
    await lab.start()
    (drop / "last.txt").write_bytes(b"last")
    found = await stored(lab, many + 1, seconds=300)
    assert [each.files[0].name for each in found][many:] == ["last.txt"]
    assert {name: data for each in found[:-1] for name, data in files(lab, each).items()} == wanted
    assert {each.outcome.value for each in found} == {"completed"}


async def test_each_row_is_one_result_across_kills_and_as_the_table_grows(lab, drop):
    rows, path = [f"S-{n % 40};7.0\n" for n in range(80)], drop / "log.csv"

    def grow(row):
        rows.append(row)
        with path.open("a") as file:
            file.write(row)

    path.write_text("".join(rows))
    await lab.start()
    await eventually(lambda: count(lab) > 5, seconds=30)
    await lab.stop(signal.SIGKILL)
    grow("after-a-kill;1\n")
    await lab.start()
    await stored(lab, len(rows))
    (drop / "next.csv").write_text("next;1\n")  # Once this is stored, so is the mark of the table.
    rows.append("next;1\n")
    await stored(lab, len(rows))
    path = path.rename(drop / "old.csv")
    for row in ("renamed;1\n", "again;1\n"):
        grow(row)
        found = await stored(lab, len(rows))
    assert [brief(each)[1] for each in found] == [row.split(";")[0] for row in rows]


async def test_only_new_content_is_a_new_result(lab, drop):
    await lab.start()
    for number, value in enumerate(("7.01", "7.02", "7.01"), 1):
        (drop / "result.csv").write_text(f"S;{value}")
        await stored(lab, number)
    (drop / "result.csv").touch()
    (drop / ".hidden").write_text("H;1")
    (drop / "unfinished.TMP").write_text("T;1")
    (drop / "copy.csv").write_text("S;7.01")
    await stored(lab, 4)
    assert await lab.stop() == 0
    (drop / "result.csv").write_text("S;7.01\nT;4")
    (drop / "copy.csv").rename(drop / "renamed.csv")
    (drop / "unfinished.TMP").rename(drop / "finished.csv")
    (drop / os.fsdecode(b"gr\xfcn.csv")).write_text("G;1")
    before = {each: each.stat().st_ctime_ns for each in (drop, *drop.iterdir())}
    await lab.start()
    names = [each.files[0].name for each in await stored(lab, 7)]
    assert sorted(names) == ["copy.csv", "finished.csv", "grün.csv", *["result.csv"] * 4]
    assert sorted(brief(each)[1] for each in await stored(lab, 7)) == list("GSSSSTT")
    assert {each: each.stat().st_ctime_ns for each in (drop, *drop.iterdir())} == before


async def test_what_is_no_sound_file_is_told_and_keeps_no_other_waiting(lab, drop):
    device = await lab.serve("it")
    (lab.folder / "outside").write_text("O;1")
    (drop / "link").symlink_to(lab.folder / "outside")
    os.mkfifo(drop / "pipe")
    (drop / "below").mkdir()
    with (drop / "slow").open("wb", buffering=0) as slow:
        slow.write(b"S;7")
        with (drop / "huge").open("wb") as huge:
            huge.truncate(16 * 1024 * 1024 + 1)
        (drop / "odd").write_bytes(b"\xff\0")
        huge, odd = await stored(lab, 2)
        slow.write(b".01")
    assert (huge.outcome.value, huge.files) == ("failed", ()) and "16,777,217 bytes, and the limit is" in huge.reason
    assert (odd.outcome.value, files(lab, odd)) == ("failed", {"odd": b"\xff\0"})
    assert [brief(each) for each in await stored(lab, 3)][2:] == [("completed", "S", "7.01")]
    assert "'link' is passed over" in lab.log and "'pipe' is passed over" in lab.log
    await device.lads.becomes(REASON, "waiting for a file")
    with (drop / "slow").open("ab") as slow:
        slow.write(b"5")
    await eventually(lambda: "'slow' has grown since it was stored" in lab.log)


async def test_measure_takes_the_row_of_its_sample_from_a_file_that_comes_after_its_start(lab, drop):
    device = await lab.serve("it")
    run_id = await device.start("Measure", samples=["S-2"])
    (drop / "a.csv").write_text(";0\nS-1;1\nS-2;2\nS-3;3")
    found = await stored(lab, 4)
    assert [brief(each) for each in found] == [("completed", f"S-{n}" * bool(n), str(n)) for n in range(4)]
    assert [each.start.id == run_id for each in found] == [False, False, True, False]


SHARE = """
import os, pathlib, time
from labgate.runtime.capabilities.measuring import folder, listing

here = pathlib.Path(__file__).parent
def new_names(self, real=listing.Listing.new_names):
    while (here / "hung").exists():
        time.sleep(0.05)
    return real(self)

def open_file(path, flags, real=listing._open_no_link):
    if "locked" in str(path) and (here / "locked").exists():
        raise PermissionError(13, "Permission denied")
    return real(path, flags)

listing.Listing.new_names, listing._open_no_link, folder.HUNG_AFTER = new_names, open_file, 0.5
folder.LOOK_EVERY = 0.05
os.path.ismount = lambda path: str(path) == "/" or os.path.exists(os.path.join(path, ".mounted"))
"""


async def test_the_health_tells_of_a_share_that_is_missing_hung_locked_or_not_mounted(lab, drop):
    async def says(text):
        await eventually(lambda: device.lads.value(REASON), lambda reason: text in reason)

    lab.patch(SHARE)
    lab.add("balance")
    drop.rmdir()
    balance = await lab.serve("balance")
    device = balance.browser.device("it")
    await says("No such file or directory")

    drop.mkdir()
    for each in (drop / ".mounted", lab.folder / "locked"):
        each.touch()
    (drop / "locked.csv").write_text("L;1")
    (drop / "free.csv").write_text("F;1")
    await says("'locked.csv' cannot be read: Permission denied")
    await stored(lab, 1)
    (lab.folder / "locked").unlink()
    await says("waiting for a file")
    assert [brief(each)[1] for each in await stored(lab, 2)] == ["F", "L"]

    (lab.folder / "hung").touch()
    await says("does not answer")
    assert await (await balance.run("Register Weight")).value("VariableSet/Outcome") == "completed"
    assert await lab.stop() == 0

    (lab.folder / "hung").unlink()
    drop.rename(lab.folder / "share")
    drop.mkdir()
    await lab.start()
    device = (await lab.connect()).device("it")
    await says(f"nothing is mounted on {drop}")
    (lab.folder / "share/new.csv").write_text("N;1")
    (lab.folder / "share").rename(drop)
    await says("waiting for a file")
    assert [brief(each)[1] for each in await stored(lab, 4)] == ["F", "L", "", "N"]
