"""Reads the mapping again, for a service that is running."""

import logging
import time
from dataclasses import replace
from pathlib import Path

import anyio

from labgate.config import ConfigError, MappingConfig, load_mapping
from labgate.config.drivers import forget_installed_drivers
from labgate.runtime.attention import Entry
from labgate.runtime.core.events import Severity
from labgate.runtime.core.observable import Live
from labgate.runtime.gateway import Gateway
from labgate.service.chronicle import Chronicle, file_hash
from labgate.service.messages import with_channels_checked
from labgate.service.systemd import notify

log = logging.getLogger("labgate")

LOAD_TIMEOUT = APPLY_TIMEOUT = 30.0
"""A dead network drive or a plugin can hang a reload, and no other signal is heeded meanwhile."""
RELOADED = {"instruments", "deliver", "notify"}
REFUSED = Entry("reload", "", Severity.WARNING, "a reload was refused", "Correct the mapping, and reload again")


async def reload(
    path: Path, started_with: MappingConfig, mappings: Live[MappingConfig], gateway: Gateway, chronicle: Chronicle
) -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        sha256, mapping = await _load(path)
    except ConfigError as error:
        chronicle.refused()
        log.error("not reloaded, and nothing has changed:")
        for line in str(error).splitlines():
            log.error("%s", line)
        gateway.context.attention.remember(
            replace(REFUSED, cause=f"{REFUSED.cause}: {'; '.join(str(error).splitlines())}")
        )
        notify("READY=1", f"STATUS=not reloaded: {str(error)[:300]}")
        return
    gateway.context.attention.withdraw(REFUSED.id)
    sections = sorted(MappingConfig.model_fields.keys() - RELOADED)
    postponed = [key for key in sections if getattr(mapping, key) != getattr(started_with, key)]
    for key in postponed:
        log.warning("%s has changed, which takes effect at the next restart", key)
    chronicle.reloaded(mapping, sha256, postponed)
    mappings.set(mapping)
    with anyio.move_on_after(APPLY_TIMEOUT):
        await gateway.reconfigure(mapping.instruments).wait()
    notify("READY=1", "STATUS=serving")


async def _load(path: Path) -> tuple[str, MappingConfig]:
    """Raises only ConfigError, since nothing in a new mapping may end a service that runs well on the old one."""
    try:
        forget_installed_drivers()
        with anyio.move_on_after(LOAD_TIMEOUT):
            return await anyio.to_thread.run_sync(
                lambda: (file_hash(path), with_channels_checked(load_mapping(path))), abandon_on_cancel=True
            )
    except ConfigError:
        raise
    except (Exception, SystemExit) as error:
        log.exception("loading the mapping failed unexpectedly")
        raise ConfigError(f"{path}: a bug in labgate or in a driver: {error!r}") from error
    raise ConfigError(f"{path}: it was still being read after {LOAD_TIMEOUT:g} s")
