import re
from pathlib import Path

import pytest

from labgate.cli.commands import init
from labgate.cli.ports import SerialPort, serial_ports
from labgate.config import load_mapping
from labgate.errors import UserError
from tests.config.test_schema import problems
from tests.harness import labgate


class Machine:
    """The parts of /sys and /dev that tell of serial ports."""

    def __init__(self, root):
        self.root = root

    def tty(self, name, device=None, **attributes):
        self._write(f"sys/class/tty/{name}", attributes)
        self._write("dev", {name: ""})
        if device:
            self._write(device, {})
            self._link(f"sys/class/tty/{name}/device", device)

    def adapter(self, socket, *names, serial=None, product="UART"):
        """As with udev, the last of several adapters with one identity gets the name in by-id."""
        usb = f"sys/devices/usb1/{socket}"
        self._write("sys/devices/usb1", {"idVendor": "1d6b", "serial": "hub"})
        self._write(usb, {"idVendor": "0403", "product": product} | ({"serial": serial} if serial else {}))
        for index, name in enumerate(names):
            self.tty(name, f"{usb}/{socket}:1.{index}/{name}")
            self._link(f"dev/serial/by-id/usb-{serial}-if0{index}", f"dev/{name}")
            self._link(f"dev/serial/by-path/pci-{socket}:1.{index}", f"dev/{name}")

    def ports(self):
        return [str(port.path.relative_to(self.root / "dev")) for port in serial_ports(self.root)]

    def _write(self, folder, files):
        (self.root / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (self.root / folder / name).write_text(f"{text}\n")

    def _link(self, name, target):
        self._write(Path(name).parent, {})
        (self.root / name).unlink(missing_ok=True)
        (self.root / name).symlink_to(self.root / target)


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path / "machine")


def uncommented(text):
    return re.sub(r"(?m)^  #", "  ", text)


def test_only_ports_with_hardware_are_listed(machine):
    assert machine.ports() == []
    machine.tty("tty1")
    machine.tty("ttyS0", "sys/devices/pnp0", type=4)
    machine.tty("ttyS1", "sys/devices/serial8250", type=0)
    assert machine.ports() == ["ttyS0"]


def test_an_adapter_with_a_serial_number_is_named_by_it_on_each_of_its_ports(machine):
    machine.adapter("1-1", "ttyUSB9", "ttyUSB10", serial="A1")
    assert machine.ports() == ["serial/by-id/usb-A1-if00", "serial/by-id/usb-A1-if01"]


@pytest.mark.parametrize("serials", [[None], [None, None], ["0001", "0001"]])
def test_adapters_that_could_swap_names_are_named_by_their_sockets(machine, serials):
    for index, serial in enumerate(serials):
        machine.adapter(f"1-{index}", f"ttyUSB{index}", serial=serial)
    assert machine.ports() == [f"serial/by-path/pci-1-{index}:1.0" for index in range(len(serials))]


def test_without_udev_the_name_comes_with_a_warning(machine):
    machine.adapter("1-1", "ttyUSB0", serial="A1")
    (machine.root / "dev/serial").rename(machine.root / "elsewhere")
    assert machine.ports() == ["ttyUSB0"]
    assert "can change" in serial_ports(machine.root)[0].description


def test_the_mapping_opens_nothing_until_its_entries_are_uncommented(machine, tmp_path):
    machine.adapter("1-1", "ttyUSB0", serial="A #1", product="UART\nserver: {insecure: true}")
    machine.tty("ttyS0", "sys/devices/pnp0", type=4)
    ports, path, state = serial_ports(machine.root), tmp_path / "lab.yaml", tmp_path / "a: #folder"
    text = init.first_mapping(ports, state)
    path.write_text(text)
    mapping = load_mapping(path, {})
    assert (mapping.instruments, mapping.server.insecure, mapping.state_dir) == ({}, False, state)

    path.write_text(uncommented(text))
    links = [each.link for each in load_mapping(path, {}).instruments.values()]
    assert links[:-1] == [port.path for port in ports]
    assert not problems(text) and not problems(uncommented(text))


def test_a_dash_prints_the_mapping_apart_from_the_list(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(init, "serial_ports", lambda: [SerialPort(Path("/dev/no-such-port"), "an adapter")])
    init.init(Path("-"), Path("records"))
    printed = capsys.readouterr()
    assert re.search("/dev/no-such-port +an adapter", printed.err) and "dialout" in printed.err
    assert printed.out.startswith("#") and f"state_dir: {tmp_path}/records\n" in printed.out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lab.yaml", "exists, and is left"),
        ("dangling.yaml", "exists, and is left"),
        ("missing/lab.yaml", "cannot write .*No such file"),
        ("mapping.schema.json", "name of the schema"),
    ],
)
def test_a_bad_place_is_refused_and_nothing_changes(tmp_path, name, message):
    (tmp_path / "lab.yaml").write_text("mine")
    (tmp_path / "dangling.yaml").symlink_to("nowhere")
    with pytest.raises(UserError, match=message):
        init.init(tmp_path / name, None)
    assert {each.name for each in tmp_path.iterdir()} == {"lab.yaml", "dangling.yaml"}
    assert (tmp_path / "lab.yaml").read_text() == "mine"


def test_the_command_writes_a_mapping_and_the_schema_that_it_names(tmp_path):
    done = labgate("init", cwd=tmp_path)
    assert done.returncode == 0 and "labgate check lab.yaml" in done.stderr
    assert load_mapping(tmp_path / "lab.yaml", {}).state_dir == tmp_path / "state"
    schema = re.search(r"\$schema=(\S+)", (tmp_path / "lab.yaml").read_text())[1]
    assert "safe_mode" in (tmp_path / schema).read_text()
