"""This PC's serial ports, each by the name that is most likely to mean the same cable after a reboot."""

import re
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SerialPort:
    path: Path
    description: str


def serial_ports(root: Path = Path("/")) -> list[SerialPort]:
    """Reads /sys and /dev, and opens no port: that alone would change its handshake lines."""
    ttys = [each.parent for each in root.glob("sys/class/tty/*/device")]
    # The kernel keeps spare ttyS devices, with no hardware behind them, and gives those the type 0.
    ttys = [tty for tty in ttys if _text(tty / "type") != "0" and (root / "dev" / tty.name).exists()]
    adapters = {tty.name: _usb_device(tty) for tty in ttys}
    identities = [_identity(each) for each in set(adapters.values()) if each]
    by_id, by_path = _links(root / "dev/serial/by-id"), _links(root / "dev/serial/by-path")

    def port(name: str, adapter: Path | None) -> SerialPort:
        device = root / "dev" / name
        if adapter is None:
            return SerialPort(device, "built in")
        label = f"{_text(adapter / 'manufacturer')} {_text(adapter / 'product')}".strip() or "USB adapter"
        if name in by_id and _text(adapter / "serial") and identities.count(_identity(adapter)) == 1:
            return SerialPort(by_id[name], f"{label}, now {name}")
        if name in by_path:
            return SerialPort(by_path[name], f"{label}, now {name}; no serial number of its own: keep it in its socket")
        return SerialPort(device, f"{label}; this name can change at each boot")

    return [port(name, adapters[name]) for name in sorted(adapters, key=_in_counting_order)]


def _usb_device(tty: Path) -> Path | None:
    return next((each for each in (tty / "device").resolve().parents if (each / "idVendor").exists()), None)


def _identity(adapter: Path) -> list[str]:
    return [_text(adapter / name) for name in ("idVendor", "idProduct", "serial")]


def _links(folder: Path) -> dict[str, Path]:
    return {link.resolve().name: link for link in sorted(folder.glob("*"), reverse=True)}


def _text(path: Path) -> str:
    """One printable line, whatever the adapter calls itself."""
    try:
        return "".join(filter(str.isprintable, path.read_text("utf-8", "replace"))).strip()
    except OSError:
        return ""


def _in_counting_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(4), name)
