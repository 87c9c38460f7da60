"""Files each file."""

from labgate.sdk import Acquire, Driver, Line, LineLink, Options, Records


class FileOptions(Options):
    pattern: str = "*"


class Files(Records[LineLink]):
    def __init__(self, link: LineLink) -> None:
        super().__init__(link)
        self.pattern = link.setup.options.pattern


DRIVER = Driver(
    name="file-drop",
    summary="Stores each file that an instrument's software writes into a folder",
    capabilities={"Files": Files},
    line=Line(),
    acquire=(Acquire.PRINT,),
    options=FileOptions,
)
