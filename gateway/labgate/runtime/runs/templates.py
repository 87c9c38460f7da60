"""The templates that an instrument can run: built in, or uploaded and stored."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import Enum, auto
from functools import lru_cache

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.ids import checked_id
from labgate.runtime.core.observable import Live
from labgate.runtime.runs.run import Procedure
from labgate.sdk import typed_seconds
from labgate.store import Database, templates
from labgate.store.records import KeyValue, Template

MAX_BLOB_BYTES = 16 * 1024 * 1024
MAX_PARAMETER_CHARACTERS = 1_000_000
MAX_TEMPLATES = 1000

BlobReader = Callable[[bytes, Sequence[KeyValue] | None], Awaitable[Procedure]]
"""It is given the properties of the start, or None at an upload."""

_FIRST_WRITTEN = datetime(2026, 12, 24, tzinfo=UTC)


@lru_cache(256)
def built_in(template_id: str, description: str) -> Template:
    return Template(template_id, _FIRST_WRITTEN, _FIRST_WRITTEN, "labgate", description, "1")


LOCAL = built_in("Local", "A run that was started at the instrument's panel")


def values_of(pairs: Sequence[KeyValue], key: str) -> list[str]:
    """Letter case does not matter in a key."""
    return [each.value or "" for each in pairs if (each.key or "").strip().lower() == key.lower()]


def property_value(properties: Sequence[KeyValue], key: str) -> str | None:
    """Two different values for one key are refused, since neither is surely meant."""
    values = {each.strip() for each in values_of(properties, key)}
    if len(values) > 1:
        raise Failure(Cause.BAD_ARGUMENT, f"{key!r} is given more than once, with different values")
    return values.pop() if values else None


def property_seconds(properties: Sequence[KeyValue], key: str, longest: float) -> float | None:
    """A time as people type it, or a bare number of seconds."""
    if not (text := property_value(properties, key)):
        return None
    is_bare = text.replace(".", "", 1).isdecimal()
    try:
        seconds = float(typed_seconds(f"{text[:100]} s" if is_bare else text[:100]))
    except ValueError as error:
        raise Failure(Cause.BAD_ARGUMENT, f"the property {key}: {error}") from None
    if not 0 < seconds <= longest:
        raise Failure(Cause.OUT_OF_RANGE, f"the property {key} must be above 0, and up to {longest / 3600:g} h")
    return seconds


class Purpose(Enum):
    PROGRAM = auto()
    SAMPLE = auto()
    """It measures a sample."""
    COMMAND = auto()
    """It does no more than a command, for clients that only start templates."""


@dataclass(frozen=True)
class Offer:
    """A built-in template."""

    template: Template
    prepare: Callable[[Sequence[KeyValue]], Procedure | Awaitable[Procedure]]
    """Checks the properties, raising Failure, and changes nothing in the instrument."""
    properties: Mapping[str, str] = field(default_factory=dict)
    shares_properties: bool = False
    """Every other template takes them too."""
    may_be_default: bool = True
    """Whether `Start`, which names no template, may run it."""
    purpose: Purpose = Purpose.PROGRAM
    only_looks: bool = False
    """It cannot heat or move anything."""


class Templates:
    def __init__(self, instrument: str, store: Database) -> None:
        self._instrument, self._store = instrument, store
        self._offers: dict[str, Offer] = {}
        self._shadowed: dict[str, Offer] = {}
        """Those whose id an upload had taken before they were built in."""
        self._changing = asyncio.Lock()  # Unlike anyio's, it has no queue until someone waits.
        self.read_blob: BlobReader | None = None
        """Checks a blob, raising Failure, and sends nothing. None if the instrument takes no programs."""
        self.listed: Live[dict[str, Template]] = Live({})
        self.in_use: str | None = None
        self._own_properties: dict[str, Mapping[str, str]] = {}
        """Of each upload that has been read, since an open page asks for them twice a second."""

    @property
    def takes_uploads(self) -> bool:
        return self.read_blob is not None

    @property
    def default(self) -> str | None:
        """What `Start` runs."""
        return next((key for key, offer in self._offers.items() if offer.may_be_default), None)

    @property
    def properties(self) -> dict[str, str]:
        offers = self._offers | self._shadowed
        return {key: meaning for offer in offers.values() for key, meaning in offer.properties.items()}

    def offer(self, offers: Sequence[Offer]) -> None:
        self._offers |= {offer.template.id: offer for offer in offers}
        self.listed.set({key: offer.template for key, offer in self._offers.items()})

    def serving(self, purpose: Purpose) -> list[Template]:
        """An upload is a program."""
        purposes = {key: each.purpose for key, each in self._offers.items()}
        return [each for key, each in self.listed.value.items() if purposes.get(key, Purpose.PROGRAM) is purpose]

    def only_looks(self, template_id: str, properties: Sequence[KeyValue]) -> bool:
        offer = self._offers.get(template_id)
        shared = (key for each in self._offers.values() if each.shares_properties for key in each.properties)
        return bool(offer and offer.only_looks) and not any(values_of(properties, key) for key in shared)

    async def properties_of(self, template_id: str) -> Mapping[str, str]:
        """What a start of it takes, and what each means. Raises Failure."""
        if offer := self._offers.get(template_id):
            return offer.properties
        template = self._find(template_id)
        if (own := self._own_properties.get(template_id)) is None:
            _, blob = await self.download(template_id)
            own = (await self.procedure_for(blob)).own_properties
            if self.listed.value.get(template_id) is template:
                self._own_properties[template_id] = own
        shared = (each.properties for each in self._offers.values() if each.shares_properties)
        return {key: meaning for each in (own, *shared) for key, meaning in each.items()}

    def unknown_keys(self, template_id: str, properties: Sequence[KeyValue]) -> list[str]:
        offers = (each for key, each in self._offers.items() if key == template_id or each.shares_properties)
        known = {key.lower() for offer in offers for key in offer.properties}
        given = dict.fromkeys((each.key or "").strip() for each in properties)
        return [key for key in given if key and key.lower() not in known]

    def is_built_in(self, template_id: str) -> bool:
        return template_id in self._offers or template_id == LOCAL.id

    async def load(self) -> None:
        if self.takes_uploads:
            stored = await self._store.read(templates.listed, self._instrument)
            self._shadowed = {each.id: self._offers.pop(each.id) for each in stored if each.id in self._offers}
            self.listed.set(
                {each.id: each for each in stored} | {key: each.template for key, each in self._offers.items()}
            )

    async def prepare(self, template_id: str, properties: Sequence[KeyValue]) -> tuple[Template, Procedure]:
        """The template as it is now, and a procedure for one run of it."""
        if offer := self._offers.get(template_id):
            prepared = offer.prepare(properties)
            return offer.template, prepared if isinstance(prepared, Procedure) else await prepared
        async with self._changing:
            template = self._find(template_id)
            _, blob = await self._store.read(templates.content, self._instrument, template_id)
        return template, await self.procedure_for(blob, properties)

    async def procedure_for(self, blob: bytes, properties: Sequence[KeyValue] | None = None) -> Procedure:
        if self.read_blob is None:
            raise Failure(Cause.REFUSED, "this instrument takes no programs")
        return await self.read_blob(blob, properties)

    async def upload(self, parameters: Sequence[KeyValue], blob: bytes, fallback_id: str = "") -> str:
        """Returns the template's id once it is committed."""
        if not blob:
            raise Failure(Cause.BAD_ARGUMENT, "the program is empty")
        if len(blob) > MAX_BLOB_BYTES:
            raise Failure(Cause.OUT_OF_RANGE, "the program is larger than the limit of 16 MB")
        if sum(len(each.key or "") + len(each.value or "") for each in parameters) > MAX_PARAMETER_CHARACTERS:
            raise Failure(Cause.OUT_OF_RANGE, "the parameters are longer than the limit of a million characters")
        given_id = property_value(parameters, "DeviceTemplateId") and values_of(parameters, "DeviceTemplateId")[-1]
        procedure = await self.procedure_for(blob)
        own_id = procedure.template_id or fallback_id or f"program-{secrets.token_hex(4)}"
        template_id = checked_id(given_id if given_id and not procedure.overrides_id else own_id, "template")
        texts = [(values_of(parameters, key) or [""])[-1] for key in ("Author", "Description", "Version")]
        async with self._changing:
            self._require_changeable(template_id)
            old, now = self.listed.value.get(template_id), datetime.now(UTC)
            if old is None and len(self.listed.value) - len(self._offers) >= MAX_TEMPLATES:
                raise Failure(Cause.OUT_OF_RANGE, f"the limit of {MAX_TEMPLATES} templates is reached: remove one")
            template = Template(template_id, old.created if old else now, now, *texts)
            await self._store.write(templates.put, self._instrument, template, parameters, blob)
            self._own_properties[template_id] = procedure.own_properties
            self.listed.set(self.listed.value | {template_id: template})
        return template_id

    async def download(self, template_id: str) -> tuple[Sequence[KeyValue], bytes]:
        """A built-in template has neither parameters nor a blob."""
        if template_id in self._offers:
            return (), b""
        async with self._changing:
            self._find(template_id)
            return await self._store.read(templates.content, self._instrument, template_id)

    async def remove(self, template_id: str) -> None:
        async with self._changing:
            self._require_changeable(template_id)
            self._find(template_id)
            await self._store.write(templates.remove, self._instrument, template_id)
            self._own_properties.pop(template_id, None)
            self.listed.set({key: each for key, each in self.listed.value.items() if key != template_id})
            if offer := self._shadowed.pop(template_id, None):
                self._offers[template_id] = offer
                self.listed.set(self.listed.value | {template_id: offer.template})

    def _find(self, template_id: str) -> Template:
        if template_id not in self.listed.value:
            raise Failure(Cause.NOT_FOUND, f"there is no template {template_id[:80]!r}")
        return self.listed.value[template_id]

    def _require_changeable(self, template_id: str) -> None:
        if self.is_built_in(template_id):
            raise Failure(Cause.REFUSED, f"{template_id!r} is built in")
        if template_id == self.in_use:
            raise Failure(Cause.WRONG_STATE, f"{template_id!r} is running")
