"""The installer, staged into a folder, and its unit as systemd's own checkers read it. No systemd runs here."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil
import pytest
from asyncua import Client

from tests.cli.support import running
from tests.harness import BadStatus, Browser, eventually
from tests.harness.shared import ROOT
from tests.interop.installing import build_wheel, run

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]

INSTALLER = ROOT / "deploy/install.sh"
MACHINE_COMMANDS = ("systemctl", "systemd-sysusers", "udevadm", "journalctl")


@dataclass
class Stage:
    root: Path
    wheel: Path

    def __post_init__(self):
        self.unit = self.root / "etc/systemd/system/labgate.service"
        self.mapping = self.root / "etc/labgate/lab.yaml"
        self.state = self.root / "var/lib/labgate"
        self.current = self.root / "opt/labgate/current"
        self.command = self.root / "usr/local/bin/labgate"

    def install(self, *packages):
        """With stand-ins for what would change this machine, none of which a staged installation may call."""
        folder = self.root.with_name("stand-ins")
        environment = stand_ins(folder, dict.fromkeys(MACHINE_COMMANDS, f"touch {folder}/called"))
        command = [INSTALLER, "--root", self.root, "--python", sys.executable, "--no-compile", *packages]
        done = subprocess.run(command, capture_output=True, text=True, env=environment, umask=0o077)
        assert not (folder / "called").exists()
        return done

    def setting(self, key):
        return re.findall(rf"(?m)^{key}=(.*)", self.unit.read_text())


def stand_ins(folder, scripts):
    """An environment in which these take the place of the commands."""
    folder.mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}


@cache
def system_calls(name):
    if not name.startswith("@"):
        return {name}
    members = re.findall(r"(?m)^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", name))
    return set().union(*map(system_calls, members))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installer")
    stage = Stage(folder / "root", build_wheel(folder))
    done = stage.install(stage.wheel)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "not run: systemctl restart labgate.service" in done.stdout
    yield stage
    shutil.rmtree(folder)


@pytest.fixture
def stage(installed):
    first = installed.mapping.read_text()
    yield installed
    installed.mapping.write_text(first)
    shutil.rmtree(installed.state, ignore_errors=True)


def test_systemd_finds_no_fault_in_the_unit(stage):
    assert run("systemd-analyze", "verify", "--recursive-errors=no", stage.unit) == ""


def test_the_unit_is_hardened(stage):
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", stage.unit)


def test_the_unit_keeps_the_serial_ports_and_is_supervised(stage):
    assert not stage.setting("PrivateDevices") and "char-tty* rw" in stage.setting("DeviceAllow")
    assert stage.setting("Type") == ["notify"] and stage.setting("WatchdogSec") and stage.setting("ExecReload")
    assert stage.root / "var/lib" / stage.setting("StateDirectory")[0] == stage.state
    assert f"state_dir: {stage.state}\n" in stage.mapping.read_text()


def test_the_user_of_the_unit_is_made_and_may_open_ports(stage):
    run("systemd-sysusers", f"--root={stage.root}", stage.root / "etc/sysusers.d/labgate.conf")
    (user,), (group,) = stage.setting("User"), stage.setting("SupplementaryGroups")
    assert re.search(rf"(?m)^{user}:.*nologin$", (stage.root / "etc/passwd").read_text())
    assert re.search(rf"(?m)^{group}:.*:{user}$", (stage.root / "etc/group").read_text())


def test_the_service_can_read_what_is_installed_whatever_the_umask(stage):
    files = [*stage.current.glob("**/*"), stage.mapping.parent, stage.mapping, stage.unit, stage.command]
    assert len(files) > 100 and not [each for each in files if each.stat().st_mode & 0o006 != 0o004]


async def test_the_service_works_within_the_limits_of_its_unit(stage, lab, tmp_path):
    """systemd is not there to enforce them, so strace shows what it would have refused."""
    lab.add("balance")
    lab.add("remote", tcp=True)
    lab.mapping["instruments"]["remote"]["link"] = lab.cables["remote"].link.replace("127.0.0.1", "localhost")
    lab.mapping |= {"state_dir": str(stage.state), "web": {"port": 0}}
    stage.mapping.write_text(lab.write().read_text())
    as_root = stand_ins(
        tmp_path / "bin", {"id": "echo 0", "runuser": f'echo "$2" > {tmp_path}/user; shift 3; exec "$@"'}
    )
    command = ["strace", "-f", "-qq", "-o", tmp_path / "calls", *shlex.split(*stage.setting("ExecStart"))]
    environment = {"PATH": os.defpath, "PYTHONDONTWRITEBYTECODE": "1"}
    with running(tmp_path / "log", *command, cwd="/", env=environment) as service:
        url = await service.endpoint(seconds=120)
        run(stage.command, "user", "add", "ann", "--role", "viewer", "--password-stdin", input="secret", env=as_root)
        assert (tmp_path / "user").read_text().split() == stage.setting("User")

        async def logs_in():
            client = Client(url, timeout=30)
            client.set_user("ann")
            client.set_password("secret")
            try:
                await client.connect()
            except BadStatus:  # The service has yet to notice the new user.
                return False
            for name in lab.cables:
                await Browser(client).device(name).weighs(seconds=30)
            await client.disconnect()
            return True

        await eventually(logs_in, seconds=60)
        psutil.Process(service.process.pid).children()[0].terminate()
        assert await eventually(service.process.poll, lambda code: code is not None, seconds=30) == 0

    calls = (tmp_path / "calls").read_text()
    allowed, denied = stage.setting("SystemCallFilter")
    permitted = system_calls(allowed).difference(*map(system_calls, denied.removeprefix("~").split()))
    # SQLite calls fchown only as root, which the service is not.
    assert set(re.findall(r"(?m)^\d+ +(\w+)\(", calls)) - permitted <= {"fchown"}
    families = set(re.findall(r"socket\((AF_\w+)", calls))
    assert "AF_INET" in families and families <= set(stage.setting("RestrictAddressFamilies")[0].split())
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", calls)
    written = set(re.findall(r'"(/[^"]+)", O_(?:WRONLY|RDWR)', calls))
    assert {each for each in written if not each.startswith(f"{stage.state}/")} == {lab.cables["balance"].link}


def test_running_it_again_keeps_mapping_and_state_and_the_release_before(stage):
    stage.mapping.write_text(mine := stage.mapping.read_text() + "# Mine\n")
    as_a_user = stand_ins(stage.root.with_name("user"), {"id": "echo 1000"})
    run(stage.command, "user", "add", "ann", "--role", "viewer", "--password-stdin", input="secret", env=as_a_user)
    before = stage.current.resolve()
    done = stage.install(stage.wheel)
    assert done.returncode == 0, done.stderr
    assert stage.current.resolve() != before and run(before / "bin/labgate", "--version")
    assert stage.mapping.read_text() == mine and "ann" in run(stage.command, "user", "list", env=as_a_user)


@pytest.mark.parametrize("fault", ["wheel", "mapping"])
def test_a_failed_upgrade_leaves_the_service_as_it_was(stage, fault):
    stage.mapping.write_text("instruments: {oven: {driver: a-plugin, link: /dev/no-such-port}}")
    before = stage.current.resolve()
    done = stage.install(stage.wheel if fault == "mapping" else stage.root / stage.wheel.name)
    assert done.returncode == 1 and "The service is as it was" in done.stderr and "systemctl" not in done.stdout
    assert ("no driver 'a-plugin' is installed" in done.stderr) == (fault == "mapping")
    assert stage.current.resolve() == before and run(stage.current / "bin/labgate", "--version")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--root=stage"], "Usage"),
        (["--root", "stage", "--python"], "--python needs a value"),
        (["--root", "stage", "--python", "false", "x.whl"], "not Python 3.11 or later"),
        (["--root", "stage", "x.whl", "--python", "python3"], "must come before"),
        (["--root", "a stage", "x.whl"], "named with letters"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tmp_path):
    done = subprocess.run([INSTALLER, *arguments], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 1 and message in done.stderr
    assert not list(tmp_path.iterdir())
