"""A plugin that freezes or ends the service is named, and after the second time it is left out."""

import re
import signal
from contextlib import suppress
from pathlib import Path

import anyio
import psutil
import pytest

from labgate.crashes import Crashes, Verdict
from labgate.service.plugins.suspects import Frame, Plugins
from tests.harness import LABGATE, eventually, labgate
from tests.harness.forks import Fork
from tests.runtime.test_driver_faults import Provoker
from tests.service.plugins import install, register

SOURCE = Path(__file__).with_name("deadly_driver.py").read_text()
NAMED = "the driver 'deadly' of the instrument 'wäge 2'"


@pytest.fixture
def balance(lab):
    """The second of two with the same plugin, whose name is not ASCII."""
    install(lab, "deadly", SOURCE)
    lab.add("first", "deadly", simulator=Provoker())
    return lab.add("wäge 2", "deadly", simulator=Provoker())


def hurry(lab, look_after=0.3, end_after=0.4, phase="SERVING"):
    lab.patch(f"from labgate.service.plugins import watch; watch.WHILE_{phase} = {look_after}, {end_after}")


async def logged(lab, text):
    await eventually(lambda: lab.log, lambda log: text in log, 30)


async def ended(lab, how=None):
    """The witness has ended too."""
    witnesses = psutil.Process(lab.process.pid).children()
    if how:
        how()
    await eventually(lab.process.poll, lambda code: code is not None, 30)
    for each in witnesses:
        with suppress(psutil.NoSuchProcess):
            await eventually(each.status, lambda status: status == psutil.STATUS_ZOMBIE)


def records(lab):
    return sorted(path.name for path in lab.state.glob("driver-*"))


async def fails_to_start(lab, at_import):
    (lab.folder / "plügins/at-import").write_text(at_import)
    lab.process = Fork([LABGATE, "run", lab.write()], lab.folder / "labgate.log", lab.environment)
    await eventually(lab.process.poll, lambda code: code is not None, 30)
    await logged(lab, "the driver 'deadly'")


@pytest.mark.parametrize(
    ("deed", "words"),
    [
        ("abort", f"{NAMED} ended the service (Aborted), at "),
        ("_exit", f"{NAMED} ended the service (os._exit(0)), at "),
        ("exit", f"{NAMED} ended the service (exit() in native code), at "),
        ("thread", f"{NAMED} ended the service (Segmentation fault)"),
        ("anyio", f"{NAMED} ended the service (Segmentation fault)"),
        ("asyncio", f"{NAMED} ended the service (Segmentation fault)"),
        ("native thread", "the driver 'deadly' ended the service (Segmentation fault) in a native library's thread"),
        ("own task", "the driver 'deadly' ended the service (SystemExit), at "),
    ],
    ids=lambda text: text[:13],
)
async def test_a_plugin_that_ends_the_service_is_named(lab, balance, deed, words):
    lab.expects_traceback = deed == "own task"
    await lab.start()
    await ended(lab, lambda: balance.provoke(deed))
    assert words in lab.log
    assert records(lab) == ["driver-deadly.crashed"]


async def test_after_two_crashes_it_is_left_out_until_its_file_is_deleted(lab, balance):
    lab.add("sound")
    device = await lab.serve("wäge 2")
    balance.provoke("segfault", "T")
    with pytest.raises(ConnectionError):
        await device.scale.call("SetTare")
    await logged(lab, f"{NAMED} ended the service (Segmentation fault), at {lab.folder}/plügins/deadly.py:")
    await logged(lab, "in <for instrument")
    await eventually(lab.process.poll, lambda code: code is not None)

    await lab.start()
    assert "before this start, on 2" in lab.log and NAMED in lab.log
    await ended(lab, lambda: balance.send("segfault\r\nsegfault"))
    assert f"{NAMED} ended" in lab.log.rpartition("serves")[2] and "the next start leaves it out" in lab.log

    sound = await lab.serve("sound")
    assert await sound.browser.device("first").lads.value("DeviceHealth") == 1
    assert "first: no communication: the driver 'deadly' is left out" in lab.log
    assert f"delete {lab.state}/driver-deadly.disabled and reload" in lab.log
    assert not psutil.Process(lab.process.pid).children()

    (lab.state / "driver-deadly.disabled").unlink()
    lab.process.send_signal(signal.SIGHUP)
    await logged(lab, "wäge 2: connected")
    await ended(lab, lambda: balance.provoke("segfault"))
    assert records(lab) == ["driver-deadly.crashed"]

    await lab.start()
    await ended(lab, lab.process.terminate)
    assert (lab.process.returncode, records(lab)) == (0, [])


async def test_a_crash_and_a_hang_at_import_leave_it_out_of_commands_too(lab, balance, monkeypatch):
    await fails_to_start(lab, "deep(200)")
    hurry(lab, phase="STARTING")
    await fails_to_start(lab, "DEEDS['gil']()")
    await eventually(lambda: records(lab) == ["driver-deadly.disabled"])
    monkeypatch.setenv("PYTHONPATH", lab.environment["PYTHONPATH"])
    assert "the driver 'deadly' froze the service" in labgate("check", lab.path).stdout


@pytest.mark.parametrize("deed", ["gil", "gil on a thread", "swallow", "deaf"])
async def test_a_freeze_is_named_and_then_ended(lab, balance, deed):
    hurry(lab)
    await lab.start()
    await ended(lab, lambda: balance.provoke(deed))
    assert f"{NAMED} has frozen the service" in lab.log and f"{NAMED} froze the service for" in lab.log
    assert records(lab) == ["driver-deadly.crashed"]


@pytest.mark.parametrize(("end", "record"), [(signal.SIGABRT, "crashed"), (signal.SIGKILL, "suspected")])
async def test_a_freeze_counts_if_the_watchdog_ends_it_and_not_after_kill_9(lab, balance, end, record):
    hurry(lab, end_after=60)
    await lab.start()
    balance.provoke("native")
    await logged(lab, f"{NAMED} has frozen the service")
    await ended(lab, lambda: lab.process.send_signal(end))
    await eventually(lambda: records(lab), [f"driver-deadly.{record}"].__eq__)
    await lab.start()
    assert re.search(f"before this start, on .*{NAMED} .*froze", lab.log)


async def test_a_hold_up_is_no_drivers_fault_even_if_the_watchdog_ends_it(lab, balance):
    hurry(lab, 0.8, 0.8)
    await lab.start()
    balance.provoke("work")
    await eventually(lambda: not balance.provocations)
    async with lab.held_up():
        await anyio.sleep(1.3)
        lab.process.send_signal(signal.SIGABRT)
    await logged(lab, "no driver's fault")
    assert "the driver" not in lab.log and records(lab) == []


async def test_a_swallowed_interrupt_a_forked_child_and_kill_9_leave_no_record(lab, balance):
    lab.expects_traceback = True
    await lab.start()
    balance.provoke("fork")
    await eventually(lambda: not balance.provocations)
    balance.provoke("swallow once")
    await logged(lab, "wäge 2: no communication: the driver Deadly failed and restarts: DriverBlocked")
    await ended(lab, lab.process.kill)
    assert "ended" not in lab.log and records(lab) == []


async def test_a_record_that_cannot_be_written_is_told_and_stops_no_start(lab, balance):
    (lab.state / "driver-deadly.crashed").mkdir(parents=True)
    await lab.start()
    (lab.state / "driver-deadly.crashed").rmdir()
    (lab.state / "driver-deadly.crashed").symlink_to("missing/folder")
    await ended(lab, lambda: balance.provoke("segfault"))
    assert f"{NAMED} ended the service" in lab.log and "The next start will not know" in lab.log


def test_a_record_that_a_full_disk_has_left_empty_counts(tmp_path):
    crashes = Crashes(tmp_path)
    for verdict in Verdict:
        crashes.path("a/b.c", verdict).touch()
    assert list(crashes.take(Verdict.CRASHED)) == ["a/b.c"] and not crashes.take(Verdict.CRASHED)
    assert "left out" in crashes.why_disabled("a/b.c") and not crashes.why_disabled("other")


def test_drivers_that_share_a_package_are_told_apart():
    plugins = Plugins({"a": ["/p/", "/p/a.py"], "b": ["/p/", "/p/b.py"]}, {"one": "a", "two": "b", "three": "b"})

    def blamed(*calls):
        suspect = plugins.at_work(Frame(each, 1, each) for each in calls)
        return suspect and (*suspect.drivers, suspect.instrument)

    assert blamed("/vendor.py", "/p/a.py") == ("a", "one")
    assert blamed("/p/b.py") == ("b", "")
    assert blamed("/p/shared.py") == ("a", "b", "")
    assert blamed("/p/a.py", "<for instrument 'two'>") == ("b", "two")
    assert blamed("/vendor.py", "<for instrument 'two'>") is None
    assert blamed(Crashes.write.__code__.co_filename, "/p/a.py") is None


FINDER = """
import importlib.util, sys

class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        return importlib.util.spec_from_file_location(name, {file!r}) if name == "found" else None

def install():
    print("finder installed", file=sys.stderr)
    sys.meta_path.append(Finder)
"""


async def test_a_reload_finds_editable_installs_of_both_styles(lab):
    site, plain, found = (lab.folder / name for name in ("site", "src", "elsewhere"))
    for folder in (site, plain, found):
        folder.mkdir()
    lab.patch(f"import site; site.getsitepackages = lambda: [{str(site)!r}]")
    await lab.start()

    (plain / "plain.py").write_text(SOURCE)
    (site / "__editable__.plain.pth").write_text(f"{plain}\n")
    (found / "found.py").write_text(SOURCE)
    (site / "found_finder.py").write_text(FINDER.format(file=str(found / "found.py")))
    (site / "__editable__.found.pth").write_text("import found_finder; found_finder.install()")
    for name in ("plain", "found"):
        register(site, name, name)
        lab.add(name, name, simulator=Provoker())
        lab.write()
        lab.process.send_signal(signal.SIGHUP)
        await logged(lab, f"{name}: connected")
    assert lab.log.count("finder installed") == 1
