"""An absorbance endpoint read of a 96-well plate: its template, its settings and its result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from labgate.sdk import BadProgram, Quantity, Recipe, Report, ResultFile, decode_text
from labgate_drivers.spectramax.protocol import Plate

WAVELENGTHS = range(190, 1001)


@dataclass
class Read:
    wavelength: int
    started_at: float | None = None
    """None until this process has sent the start."""
    lost_transfers: int = 0
    raw: str | None = None
    plate: Plate | None = None

    @property
    def settings(self) -> list[str]:
        """The wells lie where the microplate standard puts them: A1 is 14.38 mm from the left, 11.24 from the top."""
        return [
            "!CLEAR DATA",
            "!XPOS 14.380 9.000 12",
            "!YPOS 11.240 9.000 8",
            "!STRIP 1 12",
            "!CSPEED 8",
            "!SHAKE OFF",
            f"!WAVELENGTH {self.wavelength}",
            "!CALIBRATE ONCE",
            "!MODE ENDPOINT",
            "!ORDER COLUMN",
            "!SPEED OFF",
        ]

    def report(self) -> Report:
        if self.plate is None:
            return {}
        wells = self.plate.wells.items()
        return {
            "Wavelength": Quantity(Decimal(self.wavelength), "nm"),
            "Temperature": Quantity(self.plate.temperature, "degC"),
            "Absorbance": {well: "saturated" if value is None else Quantity(value) for well, value in wells},
        }

    def files(self) -> list[ResultFile]:
        files = [] if self.raw is None else [ResultFile("transfer.txt", "text/plain", self.raw.encode("latin-1"))]
        if self.plate:
            rows = ["well,row,column,wavelength_nm,absorbance,status"]
            for well, value in self.plate.wells.items():
                finding = ",saturated" if value is None else f"{value:f},ok"
                rows.append(f"{well},{well[0]},{well[1:]},{self.wavelength},{finding}")
            files.append(ResultFile("absorbance.csv", "text/csv", "".join(f"{row}\r\n" for row in rows).encode()))
        return files


def read_blob(blob: bytes) -> Read:
    match = re.fullmatch(r"wavelength[ \t]+(.+)", decode_text(blob).strip(), re.IGNORECASE)
    if match is None:
        raise BadProgram("a program for this reader is one line, such as 'wavelength 600'")
    return Read(_wavelength(match[1]))


def _wavelength(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,4})(?:\.0+)? ?(?:nm)?", text, re.IGNORECASE)
    if match is None or int(match[1]) not in WAVELENGTHS:
        raise BadProgram(
            f"the wavelength must be a whole number of nm from {WAVELENGTHS[0]} to {WAVELENGTHS[-1]}, not {text[:40]!r}"
        )
    return int(match[1])


def _compose(given: Mapping[str, str]) -> bytes:
    if "Wavelength" not in given:
        raise BadProgram("the property Wavelength is required")
    return f"wavelength {_wavelength(given['Wavelength'])}".encode()


ENDPOINT = Recipe(
    "Reads the absorbance of a 96-well plate once, at one wavelength",
    {"Wavelength": "For Endpoint: in nm, such as 600"},
    _compose,
)
