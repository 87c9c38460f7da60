"""A user's mistake gets one clear message and a non-zero exit."""

import os
import socket
import subprocess

import pytest

from tests.cli.support import complaint
from tests.harness import LABGATE, labgate


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_missing_mapping(tmp_path, command):
    assert f"{tmp_path}/none.yaml: cannot be read: No such file" in complaint(command, tmp_path / "none.yaml")


async def test_a_bad_mapping_stops_start_up(lab):
    lab.add("balance", acquire="steam")
    assert "did you mean 'stream'?" in complaint("run", lab.write())
    assert not lab.state.exists()


async def test_a_port_in_use(lab, taken_port):
    lab.mapping["server"]["port"] = taken_port
    assert f"127.0.0.1:{taken_port} (Address already in use)" in complaint("run", lab.write())


@pytest.mark.parametrize("command", [["demo", "--port"], ["simulate", "mt-sics", "--tcp"]], ids=["demo", "simulate"])
def test_a_port_in_use_for_simulated_instruments(taken_port, command):
    message = complaint(*command, taken_port)
    assert str(taken_port) in message and "Address already in use" in message


@pytest.mark.parametrize("state_dir", ["file", "file/state"])
async def test_a_state_dir_that_cannot_be_a_folder(lab, state_dir):
    (lab.folder / "file").touch()
    lab.mapping["state_dir"] = state_dir
    assert f"the state_dir {lab.folder / state_dir} cannot be used" in complaint("run", lab.write())


async def test_a_state_dir_that_another_gateway_uses(lab):
    await lab.start()
    assert f"another labgate is running on {lab.state}" in complaint("run", lab.path)


def test_a_misspelt_driver():
    assert "did you mean 'mt-sics'?" in complaint("simulate", "mtsics")


def test_a_simulator_does_not_replace_a_file(tmp_path):
    (tmp_path / "notes").write_text("kept")
    assert "File exists" in complaint("simulate", "mt-sics", "--link", tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "kept"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("check >/dev/full", "cannot write to standard output: No space left on device"),
        ("user add a --role viewer --password-stdin <&-", "standard input is closed"),
        ("user remove a", "there is no user 'a'; there are none in"),
        ("results export --since 2026-04-01 --until 2026-03-01", "--since is later than --until"),
        ("results export -o march.xlsx", "name the output *.csv"),
        ("audit export -o ./lab.yaml", "is the mapping, and is not overwritten"),
    ],
)
def test_a_slip_at_the_shell_changes_nothing(tmp_path, line, said):
    (tmp_path / "lab.yaml").write_text("instruments:")
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"LABGATE_CONFIG": "lab.yaml"},
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run(f"{LABGATE} {line}", shell=True, **options)
    [message] = done.stderr.splitlines()
    assert done.returncode == 1 and said in message
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"lab.yaml": "instruments:"}


def test_an_unknown_command():
    done = labgate("chekc")
    assert done.returncode == 2 and "No such command" in done.stderr and "Traceback" not in done.stderr
