import re
import subprocess
import sys
import tomllib

import pytest

from labgate.cli.commands.scaffold import create_plugin, create_profile, plugin
from labgate.cli.commands.simulation.simulators import simulator_for
from labgate.errors import UserError
from labgate.sdk.simulation.cables import PtyCable
from labgate.yamlfile.documents import read_document
from tests.cli.support import invoke
from tests.harness import labgate
from tests.profiles.support import CATALOGUE
from tests.profiles.test_schema import COMMITTED, problems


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


def test_a_new_profile_is_read_from_its_simulator_also_with_its_comments_taken_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made, path = invoke("new-driver", "acme", "--profile"), tmp_path / "acme.yaml"
    assert "labgate simulate ./acme.yaml\n  labgate try ./acme.yaml " in made.stdout
    assert path.read_text().startswith("# yaml-language-server: $schema=profile.schema.json\n")
    assert (tmp_path / "profile.schema.json").read_text() == COMMITTED
    for text in (path.read_text(), re.sub("# (basis|frame|checksum):", r"\1:", path.read_text())):
        path.write_text(text)
        assert not problems(text)
        with PtyCable(tmp_path / "port", simulator_for(str(path))) as cable:
            assert invoke("try", path, cable.link).exit_code == 0


def test_a_copy_of_a_built_in_profile_differs_only_in_what_it_claims(tmp_path):
    for name, source in CATALOGUE.items():
        original = read_document(source).data
        kept = {key: each for key, each in original.items() if key not in ("basis", "sources", "notes")}
        assert read_document(create_profile(f"my-{name}", tmp_path, name)).data == kept | {"name": f"my-{name}"}


@pytest.mark.parametrize(
    "text",
    [
        "---\nsources:\n- one\n# more\n- two\nnotes: |\n  Tried.\n\n  Twice.\nBasis: captures\nname: old\n"
        "capabilities: {X: {kind: sensor, value: {ask: X}}}",
        '{"basis": "captures", "name": "old", "capabilities": {"X": {"kind": "sensor", "value": {"ask": "X"}}}}',
    ],
)
def test_a_copy_claims_nothing_however_the_original_is_laid_out(tmp_path, text):
    (tmp_path / "old.yaml").write_text(text)
    copy = read_document(create_profile("new", tmp_path, str(tmp_path / "old.yaml"))).data
    assert copy == {"name": "new", "capabilities": {"X": {"kind": "sensor", "value": {"ask": "X"}}}}


@pytest.mark.parametrize(
    ("name", "like", "message"),
    [
        ("acme", "mt-sics", "mt-sics is written in Python, and is no profile. These are: .*lauda"),
        ("acme", "lauder", "--like: no driver 'lauder' is installed; did you mean 'lauda'"),
        ("acme", "./none.yaml", "--like: .*none.yaml: cannot be read"),
        ("lauda", "lauda", "installed already"),
        ("../acme", None, "cannot name a driver"),
    ],
)
def test_a_profile_that_cannot_be_made_leaves_nothing(tmp_path, name, like, message):
    with pytest.raises(UserError, match=message):
        create_profile(name, tmp_path, like)
    assert not list(tmp_path.iterdir())


def test_a_new_profile_overwrites_nothing(tmp_path):
    for name in ("acme.yaml", "profile.schema.json"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(UserError, match=r"acme\.yaml exists already"):
        create_profile("acme", tmp_path)
    create_profile("other", tmp_path).unlink()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine", "mine"]
