"""nesp-lib was written against real pumps, so it is an outside check of the simulator."""

import json
import subprocess

import pytest

from labgate.sdk.simulation.cables import PtyCable
from labgate_drivers.new_era_pump.simulator import PumpSimulator
from tests.harness.shared import ROOT

pytestmark = pytest.mark.interop

CLIENT = """
import json, sys
from nesp_lib import Port, Pump, PumpingDirection

with Port(sys.argv[1], 19200) as port:
    pump = Pump(port, address=7, model_number=1000)
    pump.safe_mode_timeout_s = int(sys.argv[2])
    pump.syringe_diameter_mm = 26.59
    pump.pumping_direction = PumpingDirection.WITHDRAW
    pump.pumping_volume_ml = 0.75
    pump.pumping_rate_ml_per_min = 1.5
    seen = [pump.firmware_version, pump.safe_mode_timeout_s, pump.syringe_diameter_mm, pump.pumping_direction.name]
    seen += [pump.pumping_volume_ml, pump.pumping_rate_ml_per_min]
    pump.run()
    seen += [pump.volume_infused_ml, pump.volume_withdrawn_ml]
    pump.volume_withdrawn_clear()
    seen.append(pump.volume_withdrawn_ml)

    pump.pumping_volume_ml = 5000.0
    for act in (lambda: pump.run(False), pump.stop, pump.stop, pump.run_purge, pump.stop):
        act()
        seen.append(pump.status.name)
    try:
        pump.pumping_rate_ml_per_min = 500.0
    except ValueError:
        seen.append("refused")
    pump.safe_mode_timeout_s = 0
print(json.dumps(seen))
"""


@pytest.mark.parametrize("link_timeout", [0, 20], ids=["Basic", "Safe"])
def test_nesp_lib_drives_the_simulator(tmp_path, link_timeout):
    pump = PumpSimulator(address=7)
    pump.time_scale = 100
    with PtyCable(tmp_path / "pump", PumpSimulator(), pump) as cable:
        command = [ROOT / ".venv-clients/bin/python", "-c", CLIENT, cable.link, str(link_timeout)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [
        *[[3, 928], link_timeout, 26.59, "WITHDRAW", 0.75, 1.5],
        *[0, 0.75, 0],
        *["WITHDRAWING", "PAUSED", "STOPPED", "PURGING", "STOPPED", "refused"],
    ]
