"""The process of release 0.1.0 fills a store and is killed in the middle of two runs. This release takes over."""

import csv
import io
import json
import re
import signal
import tarfile
from datetime import UTC, datetime

import pytest

from labgate import __version__
from tests.harness import eventually
from tests.maintenance.support import OVERDUE, SUCCESS, stop, task_of
from tests.runtime.pumps import dispensed, ends, going, infuse, let_pass, saved
from tests.store.populated import USER, PopulatedSite, assert_holds
from tests.web.support import get

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]

SEQUENCE = b"set Temperature to 40\nswitch Temperature on\nhold 1 h\non abort: switch Temperature off"
SWITCH_OFF = "OUT_MODE_05 0"


class UpgradedSite(PopulatedSite):
    """Its service and its commands are those of `release`, or of this one if that is None."""

    def __init__(self, lab, release):
        super().__init__(lab)
        self.bath = lab.add("bath", "julabo", allow_unattended=True)
        lab.mapping["instruments"]["b"]["maintenance"] = {"clean": OVERDUE, "service": OVERDUE}
        self.install(release)

    def install(self, release):
        self.release, self.lab.environment = release, release.environment if release else {}

    def arrange(self, *arguments, **options):
        if not self.release:
            return super().arrange(*arguments, **options)
        done = self.release.labgate(*arguments, "-c", self.lab.write(), **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @property
    def format(self):
        with self.store() as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    async def devices(self):
        browser = await self.connect(USER)
        devices = [browser.device(name) for name in ("b", "pump", "bath")]
        for each in devices:
            await each.online()
        return devices

    def exports(self, name):
        """What scripts read from the commands that need no service."""
        folder = self.lab.folder / name
        self.arrange("results", "export", "--format", "files", "--output", folder)
        files = {str(each.relative_to(folder)): each.read_bytes() for each in folder.rglob("*") if each.is_file()}
        return {
            "files": {path: json.loads(data) if path.endswith("result.json") else data for path, data in files.items()},
            **{f"{what}.json": self.export(what) for what in ("results", "audit")},
            **{f"{what}.csv": _table(self.arrange(what, "export")) for what in ("results", "audit")},
            **{f"{what} verify": self.arrange(what, "verify") for what in ("results", "audit")},
            **{f"{what} list": self.arrange(what, "list") for what in ("user", "trust")},
        }

    async def monitoring(self, run_id):
        """What scripts read from the running service, without what changes from moment to moment."""
        page, result = self.lab.page, f"/results/b/{run_id}"
        paths = "/", "/instruments/b", "/results", result, "/static/page.css", "/static/icon.svg"
        metrics = (await get(page, "/metrics")).body.decode().replace(self.version, "")
        return {
            "pages": {path: (await get(page, path)).status for path in paths},
            "search": result in (await get(page, "/results?instrument=b&sample=S-1&job=job-1")).links(result),
            "download": (await get(page, f"{result}/0")).body,
            "/healthz": (await get(page, "/healthz")).json,
            "/status.json": _shape((await get(page, "/status.json")).json),
            "/metrics": dict.fromkeys(re.findall(r"^(# TYPE .*|labgate_.*(?= ))", metrics, re.MULTILINE)),
            "status --json": _shape(json.loads(self.arrange("status", "--json"))),
            "status": self.arrange("status").splitlines()[2].split(),
        }

    @property
    def version(self):
        return self.release.version if self.release else __version__


def _table(text):
    return list(csv.reader(io.StringIO(text)))


def _shape(value):
    if isinstance(value, dict):
        return {key: _shape(each) for key, each in value.items()}
    return list(map(_shape, value)) if isinstance(value, list) else type(value)


async def past_weights(balance):
    past = await (await balance.weight.node()).read_raw_history(datetime(2000, 1, 1, tzinfo=UTC), numvalues=1000)
    return [(each.SourceTimestamp, each.Value.Value, each.StatusCode.name) for each in past]


async def tasks(balance):
    paths = "MaintenanceState/CurrentState", "ActiveState/Id", "LastExecutionDate", "PlannedDate"
    return [await task_of(balance, name).value(path) for name in ("clean", "service") for path in paths]


async def start_runs(site, pump, bath):
    runs = await going(pump), await going(bath, "warm")
    await eventually(lambda: site.bath.is_on)
    return runs


async def test_all_that_release_0_1_0_stored_and_showed_is_still_there(lab, release):
    site = UpgradedSite(lab, release)
    await site.populate()
    assert "labgate 0.1.0 serves" in lab.log
    assert await lab.stop() == 0  # This saves the history.
    await lab.start()
    balance, pump, bath = await site.devices()
    await task_of(balance, "clean").call("StartTask")
    await stop(task_of(balance, "clean"), SUCCESS, "wiped")
    await bath.upload(SEQUENCE, {"DeviceTemplateId": "warm"})

    # The new command is installed, but the old service still runs and goes on storing results.
    site.install(None)
    site.add_user("newcomer", "viewer")
    site.install(release)
    await balance.run("Register Weight", samples=["Late"])
    assert await site.login("newcomer") == "Good"

    records, planned = await site.read_back(), await tasks(balance)
    history = [each for each in await past_weights(balance) if each[1] == 12.5003]
    dosing, warming = await start_runs(site, pump, bath)
    await infuse(pump, site.pump, 5, 0.5)
    await saved(lab, '"0.5')
    first = next(iter(records["b"]))
    shown = await site.monitoring(first)
    await lab.stop(signal.SIGKILL)
    exports = site.exports("before")

    site.install(None)
    assert_holds(site.exports("not upgraded"), exports)
    assert site.export("alarms") == []
    site.arrange("backup", lab.folder / "backup.tar.gz")
    assert (site.format, site.bath.is_on) == (1, True)

    await lab.start()
    balance, pump, bath = await site.devices()
    await eventually(lambda: not site.bath.is_on)
    assert await (await bath.result(warming)).value("VariableSet/Outcome") == "interrupted"
    await pump.reaches("Execute")  # The pump has gone on, so its run is followed again.
    let_pass(site.pump, 60)
    assert await dispensed(await ends(pump, dosing, "completed")) == 2
    del records["results verify"]  # It counts them.
    assert_holds(await site.read_back(), records)
    assert await tasks(balance) == planned
    assert history and set(history) <= set(await past_weights(balance))
    assert (await get(lab.page, "/results?sample=LATE")).links("/results/b/")
    assert "7 results are intact" in site.arrange("results", "verify")
    assert "intact" in site.arrange("audit", "verify")

    site.arrange("ack", "--all")
    await lab.crash_and_restart()
    balance, pump, bath = await site.devices()
    await start_runs(site, pump, bath)
    assert_holds(await site.monitoring(first), shown)
    assert (site.format, site.bath.heard.count(SWITCH_OFF)) == (2, 1)
    assert await lab.stop() == 0

    # The way back is the backup.
    assert "has format 2" in release.labgate("run", lab.path).stderr
    lab.state.rename(lab.folder / "aside")
    with tarfile.open(lab.folder / "backup.tar.gz") as archive:
        archive.extractall(lab.state, filter="data")
    site.install(release)
    assert site.arrange("results", "verify") == exports["results verify"]
