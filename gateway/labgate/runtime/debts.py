"""What sequences owe: the endings that they could not send. A debt belongs to an instrument, not to a mapping entry."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from sqlite3 import Connection

from labgate.config import InstrumentConfig
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Signal
from labgate.runtime.supervision.identity import InstrumentIdentity
from labgate.store import Database, settings
from labgate.store.audit import Entry

_KEY = "debts"
_KEY_OF_0_1 = "switch-offs"
"""Release 0.1.0 kept only the names, under each entry."""


@dataclass(frozen=True)
class SafeSetpoint:
    function: str
    value: Decimal


@dataclass(frozen=True)
class Debt:
    entry: str
    switch_offs: tuple[str, ...]
    setpoints: tuple[SafeSetpoint, ...] = ()
    """These are never sent late, only told."""
    driver: str = ""
    place: str = ""
    identity: InstrumentIdentity = field(default_factory=InstrumentIdentity)
    since: datetime | None = None
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    acknowledged: tuple[str, ...] = ()
    """The functions that a person has seen to. They are still switched off if the instrument comes back."""

    @property
    def functions(self) -> list[str]:
        return [*self.switch_offs, *(each.function for each in self.setpoints)]

    def is_for_driver_of(self, config: InstrumentConfig | None) -> bool:
        return config is not None and self.driver in ("", config.driver.name)


def place_of(config: InstrumentConfig) -> str:
    return f"{config.link} {config.address}"


def may_be_on(function: str, cause: str) -> Message:
    return Message(Severity.CRITICAL, f"{function} MAY STILL BE ON ({cause}), after a run that could not finish")


class Debts:
    def __init__(self, store: Database, audit: Audit, local: Caller) -> None:
        self.entries: Mapping[str, InstrumentConfig] = {}
        """Those of the mapping."""
        self.all: dict[str, Debt] = {}
        self.holders: dict[str, str] = {}
        """By the debt's id: the entry whose sequence is still running, or that is sending its switch-offs."""
        self.released: Signal[None] = Signal()
        self._store, self._audit, self._local = store, audit, local
        self._told: set[str] = set()

    async def load(self) -> None:
        def read(db: Connection) -> list[Debt]:
            old = settings.of_all(db, _KEY_OF_0_1, tuple[str, ...])
            stored = settings.get(db, settings.GATEWAY, _KEY, tuple[Debt, ...]) or ()
            return [*stored, *(Debt(entry, names) for entry, names in old.items() if names)]

        self.all = {each.id: each for each in await self._store.read(read)}

    async def save(self) -> None:
        """Raises StoreError."""

        def write(db: Connection, debts: list[Debt]) -> None:
            settings.put(db, settings.GATEWAY, _KEY, debts)
            settings.remove_from_all(db, _KEY_OF_0_1)

        await self._store.write(write, list(self.all.values()))

    async def acknowledge(self, debt_id: str, function: str) -> None:
        """Raises StoreError."""
        debt = self.all[debt_id]
        self.all[debt_id] = replace(debt, acknowledged=(*debt.acknowledged, function))
        await self.save()

    def release(self, entry: str) -> None:
        """What this entry held is now due."""
        self.holders = {key: holder for key, holder in self.holders.items() if holder != entry}
        self.released.emit(None)

    def strike_out(self, debt_id: str, *functions: str) -> bool:
        """False if none of them was owed."""
        debt = self.all.get(debt_id)
        if debt is None or not set(functions) & set(debt.functions):
            return False
        self.all[debt_id] = debt = replace(
            debt,
            switch_offs=tuple(each for each in debt.switch_offs if each not in functions),
            setpoints=tuple(each for each in debt.setpoints if each.function not in functions),
        )
        if not debt.functions:
            del self.all[debt_id]
        return True

    def due(self) -> list[Debt]:
        return [each for each in self.all.values() if each.id not in self.holders]

    def belongs_to(self, debt: Debt, entry: str, identity: InstrumentIdentity, is_exchanged: bool) -> bool:
        """Under another entry it takes more proof, since two instruments may give the same serial number."""
        config = self.entries.get(entry)
        if identity.differs_from(debt.identity):
            return False
        if debt.identity.serial_number:
            is_its_entry = entry == debt.entry or (debt.is_for_driver_of(config) and is_exchanged)
            return bool(identity.serial_number) and (is_its_entry or entry == self.heir_of(debt))
        return debt.is_for_driver_of(config) and entry == self.heir_of(debt)

    def heir_of(self, debt: Debt) -> str:
        """The entry that has its link and its driver now, or else its own."""
        same = (
            name for name, each in self.entries.items() if debt.is_for_driver_of(each) and place_of(each) == debt.place
        )
        return next(same, debt.entry)

    def unpaid(self, debt: Debt, cause: str) -> list[Message]:
        """What to tell of one that cannot be sent now. It is told and audited once for each start of the service."""
        if debt.id in self._told:
            return []
        self._told.add(debt.id)
        for function in debt.functions:
            self._audit.note(self.audit_entry(debt.entry, function, f"not sent: {cause}"))
        return [may_be_on(function, cause) for function in debt.functions]

    def audit_entry(self, entry: str, function: str, outcome: str) -> Entry:
        user, application = self._local.user, self._local.application_uri
        return Entry(
            user=user, application=application, action="switch off", target=f"{entry}/{function}", outcome=outcome
        )
