"""An instrument whose software writes files."""

import re
import time
from datetime import datetime
from pathlib import Path

from labgate.errors import UserError
from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.simulation.printouts import Printout
from labgate.sdk import Driver, Records, Setup
from labgate.sdk.layouts import Layout
from labgate.sdk.simulation import Simulator, control
from labgate.sdk.simulation.cables import Cable

MARK = "simulated-"


class FolderCable(Cable):
    """Each record that the simulator sends becomes a file. The files stay, as an instrument's do."""

    def __init__(self, folder: Path, pattern: str, simulator: Simulator) -> None:
        """Raises UserError for a folder that may be a real instrument's, since a result cannot be taken back."""
        super().__init__(simulator)
        self._folder, self._pattern, self.link = folder, pattern, f"folder://{folder}"
        if "*" not in pattern:
            raise UserError(f"its files need names of their own, so the pattern {pattern!r} needs a *")
        if other := next((each.name for each in folder.glob("*") if MARK not in each.name), None):
            raise UserError(f"{folder} holds {other!r}, so it may be in use; give an empty or a new folder")

    def _open(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def _close(self) -> None:
        pass

    def _receive(self) -> bytes:
        time.sleep(0.01)
        return b""

    def _send(self, data: bytes) -> None:
        name = re.sub(r"\[(.)[^]]*\]", r"\1", self._pattern).replace("?", "0").replace("/", "_")
        name = name.replace("*", f"{MARK}{datetime.now():%Y%m%d-%H%M%S-%f}", 1).replace("*", "")
        (unfinished := self._folder / f".{name}.part").write_bytes(data)
        unfinished.rename(self._folder / name)


class Exporter(Simulator):
    """Makes up files that fit the layout in an entry's options."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self._printout = Printout(RecordKeys.model_construct(**dict(layout)))

    @control
    def set(self, field: str, value: str) -> None:
        """Make a field of the next files, or their `sample`, show this."""
        if not self._printout.set(field, value):
            raise ValueError(f"the options have no field {field!r}")

    @control
    def press_print(self) -> None:
        """Write a file."""
        self.send(self._printout.encoded(self._printout.lines()))


def on_folder(folder: Path, driver: Driver, setup: Setup, simulator: Simulator) -> tuple[Simulator, Cable]:
    """Raises UserError."""
    kind = next((each for each in driver.capabilities_for(setup.options).values() if issubclass(each, Records)), None)
    layout = getattr(kind, "layout", setup.options)
    if layout is setup.options and isinstance(layout, Layout) and (layout.kinds or any(layout.places())):
        simulator = Exporter(layout)
    return simulator, FolderCable(folder, getattr(layout, "pattern", getattr(kind, "pattern", "*")), simulator)
