"""Finds each new file in a folder, once it is whole."""

from collections.abc import AsyncIterator
from pathlib import Path

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.measuring.filing import Filing
from labgate.sdk import LineLink, NoReading, Records


async def dropped_files(
    folder: Path, records: Records[LineLink], services: Services
) -> AsyncIterator[Filing | NoReading | None]:
    yield None
