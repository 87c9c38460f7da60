"""The Modbus registers of a Eurotherm controller, by their addresses on the wire."""

from labgate.sdk import Degrees, Fault, Nameplate, NoReading, TemperatureScale

PROCESS_VALUE, TARGET = 1, 2
WORKING_SETPOINT, SELECTED_SETPOINT = 5, 15
PROGRAM_STATE, LOCAL_OR_REMOTE = 23, 276
STATUS = 75
VERSION, IDENTITY = 107, 122
HIGH_LIMITS = {0: 111, 1: 113}
"""By the selected setpoint. The low limit follows each."""
UNIT, DISPLAY_DECIMALS, RESOLUTION = 516, 525, 12550

_SCALES: dict[int | None, TemperatureScale] = {0: "degC", 1: "degF", 2: "K"}
_NO_UNIT = 3
_FULL, _INTEGER = 0, 1
_ALARMS = {0: "alarm 1", 1: "alarm 2", 2: "alarm 3", 3: "alarm 4", 6: "loop break"}
_MANUAL = 1 << 4
_REMOTE = 1
_PROGRAM_NOT_RESET = (2, 4, 8, 16)
_SENSOR_BREAK, _OUT_OF_RANGE = 1 << 5, 1 << 10


def nameplate(identity: int | None, version: int | None) -> Nameplate:
    """Only Series 2000 is known to have these registers; in others they may hold anything."""
    if identity is None or identity >> 8 not in (0x22, 0x24):
        return Nameplate(manufacturer="Eurotherm")
    software = f"{version >> 8:x}.{version & 0xFF:02x}" if version else ""
    return Nameplate(manufacturer="Eurotherm", model=f"{identity >> 8:x}00 series", software=software)


def input_fault(status: int) -> NoReading | None:
    if status & _SENSOR_BREAK:
        return NoReading(Fault.SENSOR, "sensor break")
    return NoReading(Fault.ERROR, "the input is out of range") if status & _OUT_OF_RANGE else None


def alarms(status: int) -> str:
    manual = ["manual mode, in which it does not follow the setpoint"] if status & _MANUAL else []
    return ", ".join([name for bit, name in _ALARMS.items() if status >> bit & 1] + manual)


def has_programmer(identity: int | None) -> bool:
    """A 3200 has a timer in the same register, with other codes."""
    return identity is not None and identity >> 8 == 0x24


def override(local_or_remote: int | None, program_state: int | None) -> str:
    """Why the target is not in force."""
    if program_state in _PROGRAM_NOT_RESET:
        return "the controller's own program has the setpoint: reset it at the panel"
    return "the remote setpoint is selected: choose the local one at the panel" if local_or_remote == _REMOTE else ""


def scaling(
    unit: int | None,
    display_decimals: int | None,
    resolution: int | None,
    stated_scale: TemperatureScale | None = None,
    stated_decimals: int | None = None,
) -> Degrees | NoReading:
    """A register that was refused is None. What the mapping states fills a gap, and must not contradict the rest."""
    if unit == _NO_UNIT:
        return NoReading(Fault.ERROR, "its input has no unit, so it is not known to be a temperature")
    scale = _SCALES.get(unit, stated_scale)
    if resolution == _INTEGER or display_decimals == 0:
        decimals: int | None = 0
    else:
        decimals = display_decimals if resolution == _FULL and display_decimals in (1, 2) else stated_decimals
    if scale is None or decimals is None:
        option = "scale" if scale is None else "decimals"
        return NoReading(Fault.ERROR, f"it does not report its {option}; state options.{option} in the mapping")
    if stated_scale not in (None, scale) or stated_decimals not in (None, decimals):
        return NoReading(Fault.ERROR, f"it reports scale {scale} and decimals {decimals}, unlike the mapping's options")
    return Degrees(scale, decimals)
