"""Mistakes in a mapping, and how they are told."""

import pytest

from labgate.config import ConfigError, load_mapping


def test_all_problems_come_together_in_the_order_of_the_file(mapping):
    assert mapping.problems("""
        server:
          prot: 4840
          insecure: perhaps
        statedir: records
        instruments:
          first:
            driver: mt-scis
            link: a
          second:
            driver: mt-sics
            link: b
            acquire: steam
            line:
              buad: 9600
            unit: g
            unit: mg
          third:
            driver: mt-sics
            link: b
          fourth:
            driver: mt-sics
    """) == [
        "lab.yaml:2: server.prot: unknown key; did you mean 'port'?",
        "lab.yaml:3: server.insecure: should be a valid boolean, not 'perhaps'",
        "lab.yaml:4: statedir: unknown key; did you mean 'state_dir'?",
        "lab.yaml:7: instruments.first.driver: no driver 'mt-scis' is installed; did you mean 'mt-sics'?",
        "lab.yaml:12: instruments.second.acquire: 'steam' is not allowed; did you mean 'stream'?",
        "lab.yaml:14: instruments.second.line.buad: unknown key; did you mean 'baud'?",
        "lab.yaml:16: instruments.second.unit: is repeated; it first stands on line 15",
        "lab.yaml:19: instruments.third.link: b already belongs to 'second'",
        "lab.yaml:20: instruments.fourth.link: is required",
    ]


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("driver", "[mt-sics]", "one line of text"),
        ("driver", "./missing-profile.yaml", "missing-profile.yaml"),
        ("link", "COM3", "device path"),
        ("link", r"\\.\COM12", "device path"),
        ("link", "moxa:4001", "tcp://host:port"),
        ("link", "192.0.2.40", "tcp://host:port"),
        ("link", "tcp:/moxa:4001", "tcp://host:port"),
        ("link", "tcp://moxa", "tcp://host:port"),
        ("link", "tcp://moxa:99999", "port"),
        ("link", "tcp://moxa 1:4001", "host"),
        ("link", "http://moxa:4001", "not supported"),
        ("link", "modbus://plc:502", "does not speak Modbus"),
        ("link", "modbus://plc:0", "expected modbus://host:port"),
        ("link", "tcp://192.0.2.400:4001", "no host name or IP address"),
        ("link", "$PORT", "is not expanded"),
        ("baud", "9600", "it belongs under 'line'"),
        ("port", "/dev/ttyUSB0", "valid: driver, link,"),
        ("limits", "{Temperature: 80}", "as in [5, 80]"),
        ("limits", "{Temperature: [5,5, 80]}", "as in [5, 80]"),
        ("products", "{a: {preset_tare: 1,5}}", "decimals with a point"),
        ("maintenance", "{a: {every_days: 1, last_done: 202603311200}}", "such as 2026-03-31"),
        ("line", "9600", "expected keys with values"),
        ("line", "{baud: 0}", "50"),
        ("line", "{baud: 9.600}", "integer"),
        ("line", "{framing: 9N1}", "such as 8N1"),
        ("line", "{flow: xon}", "did you mean 'xonxoff'?"),
        ("address", "1", "no addresses"),
        ("serial_number", "''", "at least 1 character"),
        ("nameplate", "{modell: XS204}", "did you mean 'model'?"),
        ("unit", "pcs", "not allowed"),
        ("capacity", "-1", "greater than"),
        ("capacity", "220 g", "not '220 g'"),
        ("capacity", "NaN", "finite"),
        ("readability", "0,001", "write decimals with a point"),
        ("period", "0", "0.01"),
        ("period", "inf", "finite"),
        ("settle_timeout", "601", "600"),
        ("after_run", "hold", "valid: reset, wait"),
        ("options", "{colour: red}", "unknown key"),
        ("options", "fast", "expected keys with values"),
    ],
)
def test_a_bad_value_is_one_problem_at_its_key(mapping, key, value, said):
    [problem] = mapping.instrument_problems(**{key: value})
    assert problem.startswith(f"lab.yaml:3: instruments.b.{key}")
    assert said in problem


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("server: {port: 65536}", "server.port: should be less than or equal to 65535"),
        ("server: {host: '0.0.0.0:4840'}", "server.host: '0.0.0.0:4840' is no host name or IP address"),
        ("web: {host: 'http://localhost'}", "web.host: 'http://localhost' is no host name or IP address"),
        ("server: {host: 192.0.2.400}", "server.host: '192.0.2.400' is no host name"),
        ("server: {hostnames: [é..example]}", "server.hostnames.0: 'é..example' is no host name"),
        ("server: {register: 'lds:4840'}", "server.register.0: expected opc.tcp://host:port"),
        ("server: {register: ['opc.tcp://lds', 'http://lds:4840']}", "server.register.1: expected opc.tcp://"),
        ("server: {register: ['opc.tcp://lds:99999']}", "server.register.0: expected opc.tcp://"),
        ("server: {register: ['opc.tcp://me:secret@lds']}", "server.register.0: expected opc.tcp://"),
        ("server: {register: ['opc.tcp://a..b:4840']}", "server.register.0: 'a..b' is no host name"),
        ("server: {register_period: 601}", "server.register_period: should be less than or equal to 600"),
        ("web: {hostnames: ['edge:8480']}", "web.hostnames.0: 'edge:8480' is no host name"),
        ("web: {port: 4840}", "web.port: OPC UA and the status page cannot both have port 4840"),
        ("server: {port: 8480}", "server.port: OPC UA and the status page cannot both"),
        ("insecure: true", "insecure: unknown key; it belongs under 'server'"),
        ("state_dir: $HOME/state", "state_dir: '$HOME/state' is not expanded"),
        ("b: {driver: mt-sics, link: a}", "b: an instrument stands under its own name"),
        ("instruments: {driver: mt-sics, link: a}", "instruments: an instrument stands under its own name"),
        ("instruments: [a, b]", "instruments: expected keys with values, not a list"),
        ("instruments: {b: }", "instruments.b: expected keys with values, not nothing"),
        ("instruments: {a/b: {driver: mt-sics, link: a}}", "instruments.a/b: a name has"),
        ("", "expected a mapping"),
        ("- a", "expected a mapping"),
        ("server: *missing", "the alias *missing has no anchor"),
        ("[a]: b", "a key must be plain text"),
    ],
)
def test_a_bad_section_is_one_problem(mapping, text, said):
    [problem] = mapping.problems(text)
    assert problem.startswith(f"lab.yaml:1: {said}")


@pytest.mark.parametrize("acquire", ["listen", "print"])
def test_a_serial_number_cannot_be_checked_without_sending(mapping, acquire):
    [problem] = mapping.instrument_problems(serial_number="B1", acquire=acquire)
    assert f"serial_number: cannot be checked with 'acquire: {acquire}'" in problem


@pytest.mark.parametrize("again", ["b", "B", "'b'"])
def test_a_repeated_instrument_is_not_silently_replaced(mapping, again):
    [problem] = mapping.problems(f"""
        instruments:
          b: {{driver: mt-sics, link: a}}
          {again}: {{driver: mt-sics, link: b}}
    """)
    assert problem.startswith("lab.yaml:3: ") and problem.endswith("is repeated; it first stands on line 2")


@pytest.mark.parametrize(
    ("first", "second"),
    [("port", "port"), ("port", "./folder/../port"), ("port", "by-id"), ("tcp://moxa:4001", "tcp://MOXA:4001")],
)
def test_a_port_has_one_owner(mapping, tmp_path, first, second):
    (tmp_path / "by-id").symlink_to("port")
    [problem] = mapping.problems(f"""
        instruments:
          a: {{driver: mt-sics, link: "{first}"}}
          b: {{driver: sartorius-sbi, link: "{second}"}}
    """)
    assert problem.startswith("lab.yaml:3: instruments.b.link: ") and problem.endswith("already belongs to 'a'")


@pytest.mark.parametrize(("content", "said"), [("a: [1\nb: 2", "not valid YAML"), ("a: 1\n--- {b: 2}", "second YAML")])
def test_bad_syntax_names_its_line(mapping, content, said):
    [problem] = mapping.problems(content)
    assert problem.startswith("lab.yaml:2: ") and said in problem


def test_a_profile_is_not_taken_for_a_mapping(mapping):
    [problem] = mapping.problems("link: {kind: line}\ncapabilities: {}")
    assert problem.startswith("lab.yaml: is a profile, not a mapping")


def test_a_variable_with_one_underscore_is_not_passed_over(mapping):
    [problem] = mapping.problems("server: {insecure: true}", LABGATE_SERVER_INSECURE="false")
    assert problem.endswith("did you mean LABGATE_SERVER__INSECURE?")


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"none\.yaml: cannot be read: No such file"):
        load_mapping(tmp_path / "none.yaml", {})
    with pytest.raises(ConfigError, match="cannot be read: Is a directory"):
        load_mapping(tmp_path, {})
