"""The service's own entries in the audit trail: its starts and stops, and the changes of its mapping."""

import hashlib
import json
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labgate import __version__
from labgate.accounts import local_user
from labgate.config import MappingConfig
from labgate.runtime.commands.audit import Audit
from labgate.store import Database, settings
from labgate.store.audit import Entry

log = logging.getLogger("labgate")

_KEY = "service"
_UNCLEAN = "it crashed, was killed, lost power, or could not write the store"


@dataclass(frozen=True)
class Part:
    """An instrument or a section of the mapping. It holds a digest of each value, so no value reaches the trail."""

    name: str
    keys: tuple[str, ...]
    digests: tuple[str, ...]


@dataclass(frozen=True)
class Memory:
    running_since: datetime | None
    sha256: str
    parts: tuple[Part, ...]


def file_hash(path: Path | None) -> str:
    """Empty for a pipe, which cannot be read twice."""
    with suppress(OSError):
        if path and path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


class Chronicle:
    def __init__(self, store: Database, audit: Audit, mapping: MappingConfig, path: Path | None) -> None:
        self._store, self._audit, self._file = store, audit, str(path.absolute()) if path else ""
        self._memory = Memory(datetime.now(UTC), file_hash(path), _parts(mapping))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        before = await self._store.read(settings.get, settings.GATEWAY, _KEY, Memory)
        if before and before.running_since:
            text = f"the service that started at {before.running_since:%Y-%m-%d %H:%M:%S} UTC did not stop cleanly"
            log.warning("%s: %s", text, _UNCLEAN)
            self._note("unclean end", f"{text}: {_UNCLEAN}")
        self._note("service start", "Good", version=__version__, sha256=self._memory.sha256)
        if before:
            self._note_changes(before, "found at the start")
        await self._audit.flush()  # Before any driver can end the process.
        outcome = "failed: see the log"
        try:
            yield
            lost = self._audit.unstored.count
            outcome = f"failed: records that could not be stored are in the log ({lost})" if lost else "Good"
        finally:
            self._memory = replace(self._memory, running_since=None)
            self._note("service stop", outcome)

    def reloaded(self, mapping: MappingConfig, sha256: str, postponed: list[str]) -> None:
        before, self._memory = self._memory, replace(self._memory, sha256=sha256, parts=_parts(mapping))
        self._note_changes(before, "reloaded" + f"; at the next restart: {', '.join(postponed)}" * bool(postponed))

    def refused(self) -> None:
        """Without the reason, which may quote the file."""
        self._note("mapping change", "refused: nothing has changed, and the log says why")

    def _note_changes(self, before: Memory, outcome: str) -> None:
        old, new = ({each.name: each for each in memory.parts} for memory in (before, self._memory))
        changes = {
            "added": [name for name in new if name not in old],
            "removed": [name for name in old if name not in new],
            "changed": {name: keys for name in new if name in old and (keys := _differing(old[name], new[name]))},
        }
        if any(changes.values()) or before.sha256 != self._memory.sha256:
            self._note("mapping change", outcome, sha256=self._memory.sha256, sha256_before=before.sha256, **changes)

    def _note(self, action: str, outcome: str, **arguments: object) -> None:
        text = json.dumps(arguments) if arguments else ""
        self._audit.note(
            Entry(
                user=local_user(),
                application="service",
                action=action,
                target=self._file,
                arguments=text,
                outcome=outcome,
            )
        )
        self._audit.remember(_KEY, self._memory)


def _parts(mapping: MappingConfig) -> tuple[Part, ...]:
    """Defaults are left out, so that a key which a later release adds is no change."""
    given = mapping.model_dump(mode="json", exclude={"instruments"}, exclude_defaults=True)
    sections = {name: given.get(name, {}) for name in MappingConfig.model_fields if name != "instruments"}
    for name, config in mapping.instruments.items():
        profile = {"profile": getattr(config.driver, "content", None)}
        sections[f"instruments.{name}"] = config.model_dump(mode="json", exclude_defaults=True) | profile
    return tuple(_part(name, each if isinstance(each, dict) else {name: each}) for name, each in sections.items())


def _part(name: str, values: dict[str, Any]) -> Part:
    texts = (json.dumps(each, sort_keys=True, default=repr) for each in values.values())
    return Part(name, tuple(values), tuple(hashlib.sha256(each.encode()).hexdigest()[:16] for each in texts))


def _differing(one: Part, two: Part) -> list[str]:
    pairs = set(zip(one.keys, one.digests, strict=True)) ^ set(zip(two.keys, two.digests, strict=True))
    return sorted({key for key, _ in pairs})
