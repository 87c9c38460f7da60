"""All that the pages may look at."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `labgate status` imports this package, and need not wait for the runtime.
    from labgate.config.mapping import WebConfig
    from labgate.runtime.attention import Attention
    from labgate.runtime.commands.arrivals import Arrivals
    from labgate.runtime.commands.dispatcher import Command
    from labgate.runtime.commands.logins import Logins
    from labgate.runtime.core.observable import Live
    from labgate.runtime.instrument import Instrument
    from labgate.runtime.store_watch import StoreTrouble
    from labgate.store import Database


APPLICATION = "urn:labgate:page"
"""Names the page in results and in the audit trail."""


@dataclass(frozen=True)
class Operating:
    """What the page is given only with `web.operate`."""

    logins: Logins
    arrivals: Arrivals
    acknowledge: Command


@dataclass(frozen=True)
class Site:
    config: WebConfig
    instruments: Callable[[], Sequence[Instrument]]
    store: Database
    insecure: bool
    state_dir: Path
    store_trouble: Live[StoreTrouble | None]
    attention: Attention
    operating: Operating | None = None
    backlog: Callable[[], dict[str, int]] = dict
    """How many results wait for each destination."""

    def instrument(self, name: str) -> Instrument | None:
        return next((each for each in self.instruments() if each.name == name), None)
