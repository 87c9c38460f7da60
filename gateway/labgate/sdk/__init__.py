"""All that a driver imports. Simulators use `labgate.sdk.simulation`, and tests `labgate.sdk.testing`.

What `docs/sdk.md` lists is kept from release to release. Other names and members are the gateway's own.
"""

from labgate.sdk.actions import Action, Argument
from labgate.sdk.checksums import Checksum, Envelope
from labgate.sdk.conversion import convert
from labgate.sdk.degrees import Degrees, TemperatureScale
from labgate.sdk.driver import Acquire, Capabilities, Driver, Nameplate, Probe, Remote, Watchdog
from labgate.sdk.errors import Busy, Garbled, InstrumentError, NoReply, OutOfRange, Refused, UnknownStatus, Unsupported
from labgate.sdk.framing import Counted, Delimited
from labgate.sdk.functions import Controller, ControllerState, Cover, CoverState, Selector, Sensor, Switch, Timer
from labgate.sdk.link import Line, LineLink, Options, Setup
from labgate.sdk.machines import PART_COUNT, MachineTool
from labgate.sdk.optional import OptionalQuestions
from labgate.sdk.programs import (
    Activity,
    BadProgram,
    Ending,
    Plan,
    ProgramRunner,
    Quantity,
    Recipe,
    Report,
    ResultFile,
    RunState,
    Step,
)
from labgate.sdk.readings import Fault, NoReading, Notice
from labgate.sdk.records import Record, Records, Scanner
from labgate.sdk.scale import Basis, Mass, Scale, Weight, is_near_zero, is_weight_reply, tells_load
from labgate.sdk.shields import Door, DraftShield
from labgate.sdk.template import Fields, Template
from labgate.sdk.text import decode_text, statements
from labgate.sdk.typed import typed_seconds, typed_value
from labgate.sdk.waiting import Polling, Recheck
from labgate.sdk.weight_lines import WeightLines, is_remark, shown_number
from labgate.sdk.words import signed

__all__ = [
    "PART_COUNT",
    "Acquire",
    "Action",
    "Activity",
    "Argument",
    "BadProgram",
    "Basis",
    "Busy",
    "Capabilities",
    "Checksum",
    "Controller",
    "ControllerState",
    "Counted",
    "Cover",
    "CoverState",
    "Degrees",
    "Delimited",
    "Door",
    "DraftShield",
    "Driver",
    "Ending",
    "Envelope",
    "Fault",
    "Fields",
    "Garbled",
    "InstrumentError",
    "Line",
    "LineLink",
    "MachineTool",
    "Mass",
    "Nameplate",
    "NoReading",
    "NoReply",
    "Notice",
    "OptionalQuestions",
    "Options",
    "OutOfRange",
    "Plan",
    "Polling",
    "Probe",
    "ProgramRunner",
    "Quantity",
    "Recheck",
    "Recipe",
    "Record",
    "Records",
    "Refused",
    "Remote",
    "Report",
    "ResultFile",
    "RunState",
    "Scale",
    "Scanner",
    "Selector",
    "Sensor",
    "Setup",
    "Step",
    "Switch",
    "TemperatureScale",
    "Template",
    "Timer",
    "UnknownStatus",
    "Unsupported",
    "Watchdog",
    "Weight",
    "WeightLines",
    "convert",
    "decode_text",
    "is_near_zero",
    "is_remark",
    "is_weight_reply",
    "shown_number",
    "signed",
    "statements",
    "tells_load",
    "typed_seconds",
    "typed_value",
]
