import json
import os
import re

from labgate import __version__
from tests.cli.support import invoke
from tests.harness import labgate

SITE = """\
server: {port: 4841}
instruments:
  bench: {driver: mt-sics, link: /dev/no-such-port, line: {baud: 2400}, capacity: 220}
  hall: {driver: sartorius-sbi, link: "tcp://127.0.0.1:4001", acquire: print}
"""


def test_check_shows_each_instrument_and_creates_nothing(tmp_path):
    (tmp_path / "lab.yaml").write_text(SITE)
    done = labgate("check", "lab.yaml", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "lab.yaml is valid" in done.stdout and "0.0.0.0:4841" in done.stdout
    assert re.search(r"bench +mt-sics +/dev/no-such-port +2400 8N1, flow xonxoff +stream", done.stdout)
    assert re.search(r"hall +sartorius-sbi +tcp://127.0.0.1:4001 +print", done.stdout)
    assert [each.name for each in tmp_path.iterdir()] == ["lab.yaml"]


def test_check_json_has_the_defaults_and_the_environment(tmp_path):
    (tmp_path / "lab.yaml").write_text(SITE)
    environment = os.environ | {"LABGATE_CONFIG": str(tmp_path / "lab.yaml"), "LABGATE_SERVER__PORT": "4850"}
    settings = json.loads(labgate("check", "--json", env=environment).stdout)
    assert (settings["server"]["port"], settings["server"]["insecure"]) == (4850, False)
    assert settings["state_dir"] == str(tmp_path / "state")
    bench = settings["instruments"]["bench"]
    assert bench["line"] == {"baud": 2400, "framing": "8N1", "flow": "xonxoff"}
    assert (bench["driver"], bench["acquire"], bench["unit"], bench["capacity"]) == ("mt-sics", "stream", "g", 220)


def test_what_check_json_prints_is_a_mapping_with_the_same_meaning(tmp_path):
    (tmp_path / "lab.yaml").write_text(SITE)
    printed = labgate("check", tmp_path / "lab.yaml", "--json").stdout
    (tmp_path / "again.yaml").write_text(printed)
    assert json.loads(labgate("check", tmp_path / "again.yaml", "--json").stdout) == json.loads(printed)


def test_drivers_are_listed_with_their_factory_settings():
    done = labgate("drivers")
    assert done.returncode == 0
    assert re.search(r"^mt-sics +9600 8N1, flow xonxoff +stream .*Mettler Toledo", done.stdout, re.MULTILINE)
    assert re.search(r"^sartorius-sbi +9600 8O1, flow none +poll .*Sartorius", done.stdout, re.MULTILINE)


def test_version():
    assert labgate("--version").stdout == f"labgate {__version__}\n"


def test_each_driver_says_what_it_rests_on():
    listed = invoke("drivers").stdout
    assert re.search(r"^mt-sics .* manuals, captures, other drivers +Mettler", listed, re.MULTILINE)
    assert re.search(r"^spectramax .* poll +other drivers +Molecular", listed, re.MULTILINE)
