"""Brings in `notify`, and Apprise with it, only for a mapping that has it."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

import anyio

from labgate.config import ConfigError, MappingConfig
from labgate.runtime.core.observable import Live

if TYPE_CHECKING:
    from labgate.runtime.context import InstrumentContext


def with_channels_checked(mapping: MappingConfig) -> MappingConfig:
    """Reads the files of URLs, and sends nothing. Raises ConfigError."""
    if mapping.notify:
        if not find_spec("apprise"):
            raise ConfigError("notify: needs the package apprise: install labgate with its extra, as labgate[notify]")
        from labgate.delivery.notify.recipients import recipients_of

        recipients_of(mapping.notify)
    return mapping


async def keep_notifying(mappings: Live[MappingConfig], context: "InstrumentContext", stopping: anyio.Event) -> None:
    await mappings.until(lambda mapping: mapping.notify)
    from labgate.delivery.notify.notifier import Notifier

    await Notifier(mappings, context.attention, context.store, context.clock).keep(stopping)
