"""Files each file: as it is, or with the values that the options' layout picks out."""

from labgate.sdk import Acquire, Driver, Line
from labgate.sdk.layouts import Layout, LayoutRecords


class FileOptions(Layout):
    pattern: str = "*"


DRIVER = Driver(
    name="file-drop",
    summary="Stores each file that an instrument's software writes into a folder",
    capabilities={"Files": LayoutRecords},
    line=Line(),
    acquire=(Acquire.PRINT,),
    options=FileOptions,
    simulator="labgate_drivers.text_printer.simulator:MoistureAnalyser",
    basis="export files of titrators",
)
