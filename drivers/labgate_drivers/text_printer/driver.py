"""Files each printout: as text, or with the values that the options' layout picks out."""

from labgate.sdk import Acquire, Driver, Line
from labgate.sdk.layouts import Layout, LayoutRecords

DRIVER = Driver(
    name="text-printer",
    summary="Stands in for any serial printer, and stores each printout",
    capabilities={"Printouts": LayoutRecords},
    line=Line(),
    acquire=(Acquire.PRINT,),
    options=Layout,
    simulator="labgate_drivers.text_printer.simulator:MoistureAnalyser",
    basis="manuals of moisture analysers",
)
