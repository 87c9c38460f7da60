"""Printouts and export files with their layouts. Each has the form of its source, and invented values."""

from dataclasses import dataclass
from datetime import date, time
from functools import cached_property

from ruamel.yaml import YAML

from labgate.sdk import Quantity
from labgate.sdk.layouts import Layout


def layout(keys):
    return Layout.model_validate(YAML(typ="base", pure=True).load(keys) or {})


def plain(value):
    """As texts, so that each digit and the unit are compared."""
    if isinstance(value, Quantity):
        return f"{value.value} {value.unit}".rstrip()
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    return value.isoformat() if isinstance(value, date | time) else value


def told(records):
    return [each.problem or (each.sample, plain(each.values)) for each in records]


@dataclass
class Sample:
    keys: str
    data: bytes
    results: list

    @cached_property
    def layout(self):
        return layout(self.keys)


SAMPLES = {
    # The manuals of the MA37 and MA160: a header, the sign apart, and a long entry on two lines.
    "Sartorius MA": Sample(
        """
fields:
  Weight: {label: N, unit: g}
  Moisture: {label: Moist, unit: "%M"}
  Deviation: {label: Dev, unit: mg}
  Standby: {on_value: "On", off_value: "Off"}
  Display: {label: Result display, below: 1, type: text}
errors: {"Stat ERR {*}": null, "Stat H": overload}
""",
        b"N     +    41.06 g  \r\n08:15 +    0.31 %M/S\r\nMoist +       17 %M \r\nDev   -     0.02 g  \r\n"
        b"Standby         Off \r\nResult display      \r\n Moisture in %M   % \r\n",
        [
            (
                "",
                {
                    "Weight": "41.06 g",
                    "Moisture": "17 %M",
                    "Deviation": "-2E+1 mg",
                    "Standby": False,
                    "Display": "Moisture in %M   %",
                },
            )
        ],
    ),
    # A GLP report in an A&D balance's manual: a label above its value, and one label for many lines.
    "A&D GLP": Sample(
        """
begins: A & D
ends: SIGNATURE
sample: ID
fields:
  Date: {label: DATE, below: 1, type: date}
  Weighings:
    label: START
    until: END
    fields:
      Started: {label: TIME, type: time}
      First: {line: 3, match: "{} {unit}"}
""",
        b"           A & D\r\nMODEL     BM-200\r\nID      LAB-0777\r\nDATE\r\n  2024/06/03\r\nSTART\r\n"
        b"TIME    08:01:02\r\nWT\r\n  +101.2003  g\r\nWT\r\n  +101.2011  g\r\nEND\r\nTIME    08:05:40\r\nSIGNATURE\r\n",
        [("LAB-0777", {"Date": "2024-06-03", "Weighings": {"Started": "08:01:02", "First": "101.2003 g"}})],
    ),
    # Reports of a 916 Ti-Touch and an 862, in the test data of mvdh7/calkulate: blocks of cells with no headings.
    "Metrohm PC/LIMS": Sample(
        """
separator: tab
sample: {label: $S Sample data V1, below: 1, column: 1, optional: true}
fields:
  Size: {label: $S Sample data V1, below: 1, column: 3, unit: {label: $S Sample data V1, below: 1, column: 4}}
  Determined: {label: "$S Props {*}", below: 1, column: 5, type: date}
  Curve:
    label: $S MPL V2
    until: $E
    columns:
      Volume: {column: 2, unit: mL}
      Voltage: {column: 3, unit: mV}
ignore: "$S Mode {*}"
""",
        b"$S PC/LIMS V1\n$S 916 R\xfchrer\nS 1\t\n$E\n$S Sample data V1\nLOT7\t\t98.4410\tg\n$E\n$S MPL V2\n"
        b"$S Mode 1\t01\tDET U\tV1.0\n1\t1.20000\t61.5\t0.0\t0.0\t22.0\n2\t1.31000\t-4.2\t2.1\t1.9\t22.0\n$E\n$E\n"
        b"$S Props V2.1\nAcid\tsaved\tLOT7-1\t1\t2024-06-03 10:11:12\toriginal\n$E\n",
        [
            (
                "LOT7",
                {
                    "Size": "98.4410 g",
                    "Determined": "2024-06-03T10:11:12",
                    "Curve": [
                        {"Volume": "1.20000 mL", "Voltage": "61.5 mV"},
                        {"Volume": "1.31000 mL", "Voltage": "-4.2 mV"},
                    ],
                },
            )
        ],
    ),
    # Curves from tiamo, in the same place: Latin-1, a padded title, and units in the headings.
    "Metrohm tiamo": Sample(
        """
fields:
  Report: {line: 1, type: text}
  Curve: {columns: [Volume, Measured value, Temperature]}
""",
        b"run-12.pdf\t\t\r\nVolume [mL]\tMeasured value [mV]\tTemperature [\xb0C]\r\n0\t-51.5\t24\r\n",
        [
            (
                "",
                {
                    "Report": "run-12.pdf",
                    "Curve": [{"Volume": "0 mL", "Measured value": "-51.5 mV", "Temperature": "24 degC"}],
                },
            )
        ],
    ),
    # Exports of LabX for a T5, in hputnam/Geoduck_Conditioning: a block for each sample, NaN, and both t and T.
    "Mettler LabX": Sample(
        """
begins: "Scope {*}"
sample: {match: "Scope {*} ({})"}
fields:
  Curve:
    columns:
      Time: {column: t, unit: s}
      Temperature: {column: T, unit: degC}
      Rate: {column: dV/dt, no_reading: NaN, optional: true}
""",
        b"Method Data\nMethod name,Acid\n\nTask,T1\nScope 1/1, Sample 1/2 (Tank_4)\nResult,TitrationEP1\n"
        b"V,t,E,T,dV/dt,E acc. stat.\n0.0000,0,-41.0,20.5,NaN,\nScope 1/1, Sample 2/2 (REF)\nResult,TitrationEP1\n"
        b"V,t,E,T,dV/dt,E acc. stat.\n0.0020,1,-40.2,20.6,0.0020,\n",
        [
            ("Tank_4", {"Curve": [{"Time": "0 s", "Temperature": "20.5 degC"}]}),
            ("REF", {"Curve": [{"Time": "1 s", "Temperature": "20.6 degC", "Rate": "0.0020"}]}),
        ],
    ),
    # Invented, as a spreadsheet saves it with German settings.
    "spreadsheet": Sample(
        """
each_row: true
date_form: DD.MM.YYYY
sample: Probe
fields:
  Water: Wasser
  Measured: {column: Datum, type: date}
  Operator: {label: Bediener, type: text}
""",
        'Titration;;\r\nBediener;Jörg;\r\n;;\r\nProbe;Wasser (%);Datum\r\n"A;1";1,234;03.06.2024 14:30\r\n'
        "007;0,5;4.6.2024\r\n".encode("utf-16"),
        [
            ("A;1", {"Water": "1.234 %", "Measured": "2024-06-03T14:30:00", "Operator": "Jörg"}),
            ("007", {"Water": "0.5 %", "Measured": "2024-06-04", "Operator": "Jörg"}),
        ],
    ),
    # Invented.
    "kinds": Sample(
        """
kinds:
  Result: {begins: "R{*}", lines: 1, sample: {characters: 2-6}, fields: {Osmolality: {characters: 7-11, scale: 0.1}}}
  Calibration: {begins: CAL, ends: "=====", fields: [Slope]}
ignore: READY
errors: {"E{code:d}": it did not freeze}
""",
        b"READY\r\nRS-001 2905\r\nCAL\r\nSlope....... 99.1 %\r\n==========\r\nE12\r\n",
        [
            ("S-001", {"Kind": "Result", "Osmolality": "290.5"}),
            ("", {"Kind": "Calibration", "Slope": "99.1 %"}),
            "the instrument reports: it did not freeze ('E12')",
        ],
    ),
}
