import json
import signal
import socket
from contextlib import ExitStack

import pytest

from labgate.cli.commands.simulation.site import Site
from labgate.cli.commands.trying.command import try_driver
from labgate.config import load_mapping
from labgate.errors import UserError
from tests.cli.support import invoke, running
from tests.harness import LABGATE, eventually
from tests.harness.shared import ROOT


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def written(folder, instruments):
    (folder / "site.yaml").write_text(json.dumps({"instruments": instruments}))
    return folder / "site.yaml"


@pytest.fixture
def simulate():
    """In this process, whose signal handlers are put back."""
    handlers = {each: signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGHUP)}
    yield lambda *arguments, **options: invoke("simulate", *arguments, **options)
    for each, handler in handlers.items():
        signal.signal(each, handler)


async def test_the_service_runs_unchanged_beside_a_scripted_site(lab):
    profile = str(ROOT / "mappings/profiles/climate-transmitter.yaml")
    lab.mapping["instruments"] = {
        "bench balance #1": {"driver": "mt-sics", "link": "ports/balance", "serial_number": "X17"},
        "oven": {"driver": "eurotherm", "link": "ports/bus", "address": 2, "options": {"scale": "degF"}},
        "room": {"driver": profile, "link": "ports/bus", "address": 3},
        "tank": {"driver": "laumas-tlb", "link": f"modbus://localhost:{free_port()}", "address": 9},
        "talker": {"driver": "radwag", "link": f"tcp://127.0.0.1:{free_port()}", "acquire": "listen"},
    }
    (script := lab.folder / "script").write_text(
        "# Set up.\nBench Balance #1 load 12.5 0  # g\nwait 0.01\ntank load 100 0"
    )
    with running(lab.folder / "simulator.log", LABGATE, "simulate", lab.write(), "--script", script) as site:
        await site.prints("script:4: tank")
        balance = await lab.serve("bench balance #1")
        await balance.weighs(12.5)
        await balance.browser.device("tank").weighs(100)
        await balance.browser.device("talker").weighs(0)
        await balance.browser.device("room").online()
        await balance.browser.device("oven").functions.becomes("Temperature/CurrentValue", 22)
        for line in ("ovn dial 5", "oven dial 9999", "bench balance #1 unplug"):
            site.type(line)
        await site.prints(r"line 1: .*did you mean 'oven'\?\nline 2: usage: dial CELSIUS .*outside the limits\)\nok\n")
        await balance.weighs(status="BadNoCommunication")
        site.type("quit")
        assert await eventually(site.process.poll, lambda code: code is not None) == 0
    assert not (lab.folder / "ports").exists()


@pytest.mark.parametrize(
    ("driver", "keys", "shown"),
    [
        ("julabo", {"address": 32, "options": {"generation": "older", "sensors": ["return"]}}, "A032_JULABO FC"),
        ("new-era-pump", {"address": 7, "options": {"safe_mode": True}}, "= state: idle"),
        ("toledo-continuous", {"options": {"checksum": True}}, "= 0.00 g"),
        ("ohaus", {"options": {"numeric_only": "mg"}}, "= 0.0 mg"),
        ("huber-pb", {"serial_number": "77001"}, "= serial number: 77001"),
        ("watlow-f4", {"address": 5}, "< hex 05 03"),
    ],
)
def test_a_simulator_matches_its_entry(tmp_path, capfd, driver, keys, shown):
    mapping = load_mapping(written(tmp_path, {"it": {"driver": driver, "link": "port"} | keys}))
    with ExitStack() as resources:
        Site(mapping).plug(resources)
        assert try_driver(driver, str(tmp_path / "port"), keys, None, None) == 0
    assert shown in capfd.readouterr().out


def test_what_cannot_be_simulated_is_named_and_left_alone(tmp_path, simulate):
    (tmp_path / "notes").write_text("kept")
    (tmp_path / "adapter").symlink_to(tmp_path / "unplugged")
    (tmp_path / "stale").symlink_to("/proc/0/fd/5")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        reasons = {
            "notes": "exists, and is not replaced",
            "adapter": "exists, and is not replaced",
            "/dev/serial/by-id/usb-none": "is a name for a real device",
            "tcp://192.0.2.1:4001": "is not a loopback address",
            "rfc2217://127.0.0.1:4001": "rfc2217:// is not simulated",
            f"tcp://127.0.0.1:{taken.getsockname()[1]}": "Address already in use",
        }
        entries = {f"b{at}": {"driver": "mt-sics", "link": link} for at, link in enumerate([*reasons, "stale"])}
        done = simulate(written(tmp_path, entries), input="b0 load 1\nb6 load 1\nb6\nquit\n")
    for at, (line, reason) in enumerate(zip(done.stderr.splitlines(), reasons.values(), strict=True)):
        assert line.startswith(f"b{at} is not simulated: ") and reason in line
    assert "line 1: b0 is not simulated" in done.stdout and "\nok\n  " in done.stdout and "  load GRAMS" in done.stdout
    assert (tmp_path / "notes").read_text() == "kept" and (tmp_path / "adapter").is_symlink()


def test_all_mistakes_of_a_script_are_found_before_it_starts(tmp_path, simulate):
    mapping = written(tmp_path, {"scale": {"driver": "mt-sics", "link": "port"}})
    (script := tmp_path / "script").write_text("wait 1 h\nscale laod 1\nscale load heavy\nwait\nscale load\nscal mute")
    with pytest.raises(UserError) as caught:
        simulate(mapping, "--script", script)
    assert [each.partition(": ")[0] for each in str(caught.value).splitlines()] == [
        f"{script}:{n}" for n in range(2, 7)
    ]
    with pytest.raises(UserError, match="a mapping names its own links"):
        simulate(mapping, "--tcp", "0")
    script.write_text("load 1\nload 1e99\nquit")
    with pytest.raises(UserError, match=r"script:2: usage: load .*no pan holds"):
        simulate("mt-sics", "--script", script)


def test_the_site_and_the_script_in_the_docs_run(tmp_path, simulate, monkeypatch):
    page = (ROOT / "docs/commands.md").read_text().partition("### A whole site")[2]
    for name, language in (("site.yaml", "yaml"), ("script", "text")):
        (tmp_path / name).write_text(page.partition(f"```{language}\n")[2].partition("```")[0])
    monkeypatch.setattr("labgate.cli.commands.simulation.console.sleep", lambda seconds: None)
    done = simulate(tmp_path / "site.yaml", "--script", tmp_path / "script")
    assert (done.exit_code, done.stderr) == (0, "") and done.stdout.endswith(": quit\n")
