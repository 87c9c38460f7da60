"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

MappingArgument = Annotated[Path, typer.Argument(metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")]
MappingOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="PATH", help="Where to write. Default: standard output.")
]
TraceOption = Annotated[bool, typer.Option("--trace", help="Show the bytes on each link, and save them.")]
