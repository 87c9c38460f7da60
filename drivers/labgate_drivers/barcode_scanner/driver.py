"""Takes each line as a code. It sends nothing."""

import re
from collections.abc import AsyncIterator

from labgate.sdk import Acquire, Driver, Fault, InstrumentError, Line, LineLink, NoReading, Options, Scanner

MAX_CODE = 200
_MAX_BYTES = 8 * MAX_CODE
TIME_FOR_A_LINE, TIME_FOR_A_BURST = 2.0, 0.3
_ENDS = re.compile(rb"[\r\n\x03]")
_PADDING = b" \t\x02\x11\x13"
"""Not NUL, which is how a port reports a character with wrong parity."""
_NO_LINE_END = "it has no line end: set the scanner to end each code with CR, or set the option `line_end: false`"


class ScannerOptions(Options):
    line_end: bool = True
    no_read: str = ""


class Codes(Scanner[LineLink]):
    async def listen(self) -> AsyncIterator[str | NoReading]:
        link, rest = self.link, b""
        needs_end = link.setup.options.line_end
        while True:
            try:
                data = await link.receive((TIME_FOR_A_LINE if needs_end else TIME_FOR_A_BURST) if rest else None)
            except InstrumentError as loss:
                if rest.strip(_PADDING):
                    yield self._refused(rest, f"it is cut short: {loss}")
                raise
            *lines, rest = _ENDS.split(rest + data) if data else (rest, b"")
            if len(rest) > _MAX_BYTES:  # What is kept of an endless line is still too long for a code.
                rest = b"..." + rest[:_MAX_BYTES] + b"..."
            for line in lines:
                is_headless = link.has_missed_start()
                if not (line := line.strip(_PADDING)):
                    continue
                if is_headless:
                    yield self._refused(line, "its start may be missing, since it was coming as the port opened")
                else:
                    yield self._code(line) if data or not needs_end else self._refused(line, _NO_LINE_END)

    def _code(self, line: bytes) -> str | NoReading:
        # GS1 codes separate their fields with a control character, which no page or file could show.
        code = line.decode("utf-8-sig", "surrogateescape").replace("\x1d", "\N{SYMBOL FOR GROUP SEPARATOR}")
        if len(code) > MAX_CODE:
            return self._refused(line, f"it is longer than {MAX_CODE} characters")
        if not (code and code.isprintable()):
            return self._refused(line, "it is no text: check the scanner's serial settings, and that it sends UTF-8")
        if code == self.link.setup.options.no_read:
            return NoReading(Fault.ERROR, "the scanner could not read the code")
        return code

    def _refused(self, line: bytes, why: str) -> NoReading:
        self.link.on_fragment(line.decode("latin-1"))
        return NoReading(Fault.ERROR, why)


DRIVER = Driver(
    name="barcode-scanner",
    summary="Any serial barcode scanner that sends each code as a line; names the samples of other instruments",
    capabilities={"Codes": Codes},
    line=Line(),
    acquire=(Acquire.PRINT,),
    options=ScannerOptions,
    simulator="labgate_drivers.barcode_scanner.simulator:ScannerSimulator",
    basis="another project's driver",
)
