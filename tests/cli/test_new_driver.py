import subprocess
import sys
import tomllib

import pytest

from labgate.cli.commands.scaffold import create_plugin, plugin
from labgate.errors import UserError
from tests.harness import labgate


def test_the_tests_of_a_new_plugin_pass(tmp_path):
    made = labgate("new-driver", "acme-ci40", cwd=tmp_path)
    assert made.returncode == 0 and "cd acme-ci40" in made.stdout, made.stderr
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path / "acme-ci40", capture_output=True, text=True)
    assert done.returncode == 0 and "5 passed" in done.stdout, done.stdout


def test_it_registers_itself_and_fetches_no_labgate(tmp_path):
    project = tomllib.loads((create_plugin("a-1", tmp_path) / "pyproject.toml").read_text())["project"]
    assert project["entry-points"] == {"labgate.drivers": {"a-1": "labgate_a_1.driver:DRIVER"}}
    assert project["dependencies"] == [] and project["optional-dependencies"] == {"test": ["pytest"]}


@pytest.mark.parametrize("name", ["", "Acme", "a b", "a_b", "1st", "a-", "a--b", "../a", "a/b", "é", "a\n", "a" * 41])
def test_a_bad_name_is_refused(tmp_path, name):
    with pytest.raises(UserError, match=r"cannot name a driver: .* such as acme-ci40"):
        create_plugin(name, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["mt-sics", "drivers"])
def test_a_name_that_would_hide_something_is_refused(tmp_path, name):
    with pytest.raises(UserError, match="installed already"):
        create_plugin(name, tmp_path)


def test_an_existing_folder_is_left_alone(tmp_path):
    (tmp_path / "acme").mkdir()
    (tmp_path / "acme/README.md").write_text("mine")
    done = labgate("new-driver", "acme", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "acme exists already: choose another name, or move it away\n")
    assert [each.read_text() for each in (tmp_path / "acme").iterdir()] == ["mine"]


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(plugin, "_FILES", ("README.md", "no/such/README.md"))
    with pytest.raises(UserError, match="cannot create"):
        create_plugin("acme", tmp_path)
    assert not list(tmp_path.iterdir())
