"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

MappingArgument = Annotated[Path, typer.Argument(metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")]
MappingOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="MAPPING", envvar="LABGATE_CONFIG", help="The mapping file.")
]
OutputOption = Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")]
TraceOption = Annotated[bool, typer.Option("--trace", help="Show the bytes on the wire, and save a transcript.")]
