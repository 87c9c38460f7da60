"""Files each printout."""

from labgate.sdk import Acquire, Driver, Line, Records

DRIVER = Driver(
    name="text-printer",
    summary="Stands in for any serial printer, and stores each printout",
    capabilities={"Printouts": Records},
    line=Line(),
    acquire=(Acquire.PRINT,),
)
