"""What each key means, and what it is when left out."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pytest

from labgate.config import load_mapping
from labgate.sdk import Acquire, Line


def test_every_key_is_understood(mapping):
    site = mapping.load("""
        server: {host: 127.0.0.2, port: 4841, insecure: true, lock_timeout: 5}
        web: {host: 127.0.0.3, port: 8481}
        state_dir: /var/lib/labgate
        instruments:
          bench-balance:
            driver: mt-sics
            link: /dev/serial/by-id/usb-FTDI_A50285BI-if00-port0
            line: {baud: 2400, framing: 7E1, flow: rtscts}
            serial_number: B000000001
            nameplate: {manufacturer: Mettler Toledo, model: XS204, serial_number: N1, software: 2.10}
            unit: ct
            capacity: 1100
            readability: 0.0010
            acquire: poll
            period: 0.7
            settle_timeout: 30
            after_run: wait
            options: {}
    """)
    server, balance = site.server, site.instruments["bench-balance"]
    assert (server.host, server.port, server.insecure, server.lock_timeout) == ("127.0.0.2", 4841, True, 5)
    assert (site.web.host, site.web.port) == ("127.0.0.3", 8481)
    assert site.state_dir == Path("/var/lib/labgate")
    assert balance.driver.name == "mt-sics"
    assert balance.link == Path("/dev/serial/by-id/usb-FTDI_A50285BI-if00-port0")
    assert balance.serial_line == Line(2400, "7E1", "rtscts")
    assert balance.serial_number == "B000000001"
    plate = balance.nameplate
    assert (plate.manufacturer, plate.model, plate.serial_number) == ("Mettler Toledo", "XS204", "N1")
    assert plate.software == "2.10"
    assert (balance.unit, balance.capacity, balance.readability) == ("ct", 1100, Decimal("0.001"))
    assert (balance.acquire, balance.period, balance.settle_timeout) == (Acquire.POLL, 0.7, 30)
    assert balance.after_run == "wait"


def test_a_site_is_secure_by_default(mapping):
    site = mapping.load("instruments: {}")
    assert (site.server.host, site.server.port, site.server.insecure) == ("0.0.0.0", 4840, False)
    assert (site.web.host, site.web.port) == ("127.0.0.1", 8480)
    assert site.state_dir == mapping.path.parent / "state"


@pytest.mark.parametrize(
    ("driver", "line", "acquire"),
    [("mt-sics", Line(9600, "8N1", "xonxoff"), "stream"), ("sartorius-sbi", Line(9600, "8O1"), "poll")],
)
def test_the_driver_gives_the_defaults(mapping, driver, line, acquire):
    balance = mapping.instrument(driver=driver)
    assert (balance.serial_line, balance.acquire, balance.period) == (line, acquire, 0.2)
    assert (balance.unit, balance.after_run, balance.address, balance.capacity) == ("g", "reset", None, None)


def test_part_of_a_line_keeps_the_other_factory_settings(mapping):
    assert mapping.instrument(line="{baud: 1200}").serial_line == Line(1200, "8N1", "xonxoff")


def test_a_key_with_no_value_is_absent(mapping):
    assert mapping.instrument(acquire="", period="~", line="null", options="") == mapping.instrument()
    assert mapping.load("server:\ninstruments:\n").instruments == {}


@pytest.mark.parametrize(
    ("link", "host"),
    [("tcp://moxa-1.lab:4001", "moxa-1.lab"), ("TCP://Moxa:4001/", "moxa"), ("tcp://[::1]:4001", "::1")],
)
def test_a_link_can_be_a_socket(mapping, link, host):
    found = mapping.instrument(link=link).link
    assert (found.scheme, found.host, found.port) == ("tcp", host, 4001)


def test_a_device_path_may_hold_colons(mapping):
    path = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0"
    assert mapping.instrument(link=path).link == Path(path)


@pytest.mark.parametrize("host", ["localhost", "edge_pc.lab.example", "192.0.2.1", "::", "fe80::1%eth0"])
def test_a_host_is_a_name_or_an_address(mapping, host):
    assert mapping.load(f"server: {{host: '{host}'}}").server.host == host


def test_relative_paths_start_at_the_files_folder(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/lab.yaml").write_text("state_dir: records\ninstruments: {b: {driver: mt-sics, link: ./port}}")
    monkeypatch.chdir(tmp_path)
    site = load_mapping(Path("site/lab.yaml"), {})
    assert (site.state_dir, site.instruments["b"].link) == (tmp_path / "site/records", tmp_path / "site/port")


def test_a_tilde_is_the_home_folder(mapping):
    assert mapping.load("state_dir: ~/records").state_dir == Path.home() / "records"


def test_nothing_is_evaluated(mapping, tmp_path):
    marker = tmp_path / "ran"
    assert mapping.problems(f"state_dir: !!python/object/apply:os.mkdir ['{marker}']")
    assert not marker.exists()
    assert mapping.load("state_dir: a${HOME}", HOME="/home").state_dir.name == "a${HOME}"


def test_the_environment_overrides_the_file(mapping):
    site = mapping.load(
        "Server: {Port: 1, host: localhost}\ninstruments: {Bench-Balance: {driver: mt-sics, link: port}}",
        LABGATE_SERVER__PORT="4850",
        LABGATE_SERVER__INSECURE="true",
        LABGATE_WEB__PORT="8490",
        LABGATE_STATE_DIR="records",
        LABGATE_INSTRUMENTS__BENCH_BALANCE__LINE__BAUD="2400",
        LABGATE_CONFIG="another.yaml",
    )
    assert (site.server.host, site.server.port, site.server.insecure, site.web.port) == ("localhost", 4850, True, 8490)
    assert site.state_dir == mapping.path.parent / "records"
    assert site.instruments["Bench-Balance"].serial_line.baud == 2400


def test_an_override_leaves_the_other_users_of_an_anchor_alone(mapping):
    site = mapping.load(
        """
        instruments:
          a: {driver: mt-sics, link: a, line: &slow {baud: 1200}}
          b: {driver: mt-sics, link: b, line: *slow}
        """,
        LABGATE_INSTRUMENTS__A__LINE__BAUD="2400",
    )
    assert [each.line.baud for each in site.instruments.values()] == [2400, 1200]


def test_a_mistake_in_the_environment_names_its_variable(mapping):
    problems = mapping.problems("server: {port: 1}", LABGATE_SERVER__PORT="many", LABGATE_SERVER__HOSST="x")
    assert sorted(problems) == [
        "LABGATE_SERVER__HOSST: server.hosst: unknown key; did you mean 'host'?",
        "LABGATE_SERVER__PORT: server.port: should be a valid integer, not 'many'",
    ]


def test_an_override_that_fits_two_instruments_is_refused(mapping):
    [problem] = mapping.problems(
        "instruments: {a-1: {driver: mt-sics, link: a}, a_1: {driver: mt-sics, link: b}}",
        LABGATE_INSTRUMENTS__A_1__UNIT="mg",
    )
    assert problem.startswith("LABGATE_INSTRUMENTS__A_1__UNIT: ") and "'a-1' and 'a_1'" in problem


def test_a_misspelt_section_in_the_environment_is_refused(mapping):
    assert mapping.problems("server: {port: 1}", LABGATE_SERVR__PORT="2") == [
        "LABGATE_SERVR__PORT: servr: unknown key; did you mean 'server'?"
    ]


def test_a_variable_that_fits_no_section_is_not_passed_over(mapping):
    assert mapping.problems("server: {port: 1}", LABGATE_STATE_DIR__X="s", LABGATE_B__DRIVER="mt-sics") == [
        "LABGATE_B__DRIVER: b: an instrument stands under its own name, indented below 'instruments:'",
        "LABGATE_STATE_DIR__X: state_dir: expected one line of text",
    ]


def test_a_variable_inside_another_is_not_passed_over(mapping):
    [problem] = mapping.problems("server: {port: 1}", LABGATE_SERVER__PORT="2", LABGATE_SERVER__PORT__TCP="3")
    assert problem.endswith("server.port: should be a valid integer, not keys with values")
    assert mapping.load("web: {port: 1}", LABGATE_WEB="", LABGATE_WEB__PORT="3").web.port == 3


@pytest.mark.parametrize("text", ["1.10", "null", "[1]", "0012"])
def test_a_variable_is_text_and_never_json(mapping, text):
    site = mapping.load("instruments: {b: {driver: mt-sics, link: a}}", LABGATE_INSTRUMENTS__B__SERIAL_NUMBER=text)
    assert site.instruments["b"].serial_number == text
    [problem] = mapping.problems("web: {port: 1}", LABGATE_SERVER=text)
    assert problem == f"LABGATE_SERVER: server: expected keys with values, not {text!r}"


def test_only_the_given_environment_counts(mapping, monkeypatch):
    monkeypatch.setenv("LABGATE_SERVER__PORT", "2")
    assert mapping.load("server: {port: 1}").server.port == 1


@pytest.mark.parametrize("key", ["_env_file", "_cli_parse_args", "_secrets_dir", "self"])
def test_the_file_cannot_steer_the_settings_library(mapping, key):
    [problem] = mapping.problems(f"{key}: x")
    assert f":1: {key}: unknown key" in problem


def test_threads_load_their_own_mappings(tmp_path):
    def load(port):
        path = tmp_path / str(port) / "lab.yaml"
        path.parent.mkdir()
        path.write_text("web: {port: 0}")
        site = load_mapping(path, {"LABGATE_SERVER__PORT": str(port)})
        return site.server.port, site.state_dir

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(load, range(40))) == [(port, tmp_path / str(port) / "state") for port in range(40)]
