"""Evaluates the few kinds of key that the rule uses, since udev itself needs the hardware."""

import re
from fnmatch import fnmatchcase

import pytest

from tests.harness.shared import ROOT


def properties(**device):
    found, jump = {}, None
    for line in re.findall(r"(?m)^[^#\n].*", (ROOT / "deploy/77-labgate.rules").read_text()):
        terms = [re.fullmatch(r'([A-Z]+(?:\{\w+\})?)(==|!=|=)"([^"]*)"', each).groups() for each in line.split(", ")]
        if jump:
            jump = None if ("LABEL", "=", jump) in terms else jump
        elif all(
            any(fnmatchcase(device[key], each) for each in value.split("|")) == (operator == "==")
            for key, operator, value in terms
            if operator != "="
        ):
            found |= {key: value for key, operator, value in terms if operator == "="}
            jump = found.pop("GOTO", None)
    assert jump is None
    return found


@pytest.mark.parametrize(
    ("action", "subsystem", "name", "driver", "ignored"),
    [
        ("add", "tty", "ttyUSB0", "ftdi_sio", True),
        ("change", "tty", "ttyUSB12", "ch341-uart", True),
        ("add", "tty", "ttyACM0", "cdc_acm", True),
        ("add", "tty", "ttyUSB2", "option", False),
        ("add", "usbmisc", "cdc-wdm0", "qmi_wwan", False),
    ],
)
def test_modem_manager_keeps_off_adapters_and_keeps_its_modems(action, subsystem, name, driver, ignored):
    found = properties(ACTION=action, SUBSYSTEM=subsystem, KERNEL=name, DRIVERS=driver)
    assert (found.get("ENV{ID_MM_DEVICE_IGNORE}") == "1") == ignored
