"""All that the pages may look at."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `labgate status` imports this package, and need not wait for the runtime.
    from labgate.config.mapping import WebConfig
    from labgate.runtime.attention import Attention
    from labgate.runtime.core.observable import Live
    from labgate.runtime.instrument import Instrument
    from labgate.runtime.store_watch import StoreTrouble
    from labgate.store import Database


@dataclass(frozen=True)
class Site:
    config: WebConfig
    instruments: Callable[[], Sequence[Instrument]]
    store: Database
    insecure: bool
    state_dir: Path
    store_trouble: Live[StoreTrouble | None]
    attention: Attention
    backlog: Callable[[], dict[str, int]] = dict
    """How many results wait for each destination."""
