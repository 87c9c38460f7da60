"""The capability of an instrument whose records a layout describes."""

from collections.abc import AsyncIterator, Sequence

from labgate.sdk.capability import L
from labgate.sdk.layouts.cutting import Cutter
from labgate.sdk.layouts.keys import Layout
from labgate.sdk.layouts.reading import Reader
from labgate.sdk.readings import NoReading
from labgate.sdk.records import LINE_BITS, Record, Records


class LayoutRecords(Records[L]):
    """Reads the printouts of a port, or the files of a folder, by its `layout`."""

    layout: Layout
    """Unless a subclass has one, it is the driver's options."""

    def __init__(self, link: L) -> None:
        super().__init__(link)
        self.layout = getattr(self, "layout", link.setup.options)
        self.silence = self.layout.silence or self.silence
        self.pattern = getattr(self.layout, "pattern", self.pattern)
        self._reader = Reader(self.layout)
        self._cutter: Cutter | None = None

    def listen(self) -> AsyncIterator[Record | NoReading]:
        silence = self.silence = self.layout.seconds_of_silence
        self._cutter = Cutter(self.layout, self._reader.decode, silence + LINE_BITS / self.link.setup.line.baud)
        return super().listen()

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        return self._cutter.split(received, self.link.received_at) if self._cutter else ([], received)

    def read(self, data: bytes) -> Sequence[Record]:
        """The bytes are those of a whole file, unless it listens to a port."""
        if self._cutter is None:
            return self._reader.file(data)
        self._cutter.start_over()
        return self._reader.printout(data)
