"""The templates that an instrument can run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Live
from labgate.runtime.run import Procedure
from labgate.store.records import KeyValue, Template

_FIRST_WRITTEN = datetime(2026, 12, 24, tzinfo=UTC)


def built_in(template_id: str, description: str) -> Template:
    return Template(template_id, _FIRST_WRITTEN, _FIRST_WRITTEN, "labgate", description, "1")


LOCAL = built_in("Local", "A run that was started at the instrument's panel")


def property_value(properties: Sequence[KeyValue], key: str) -> str | None:
    """Letter case does not matter. Two different values for one key are refused, since neither is surely meant."""
    values = {(each.value or "").strip() for each in properties if (each.key or "").strip().lower() == key.lower()}
    if len(values) > 1:
        raise Failure(Cause.BAD_ARGUMENT, f"the property {key!r} is given more than once")
    return values.pop() if values else None


@dataclass(frozen=True)
class Offer:
    template: Template
    prepare: Callable[[Sequence[KeyValue]], Procedure]
    """Checks the properties, raising Failure, and sends nothing."""


class Templates:
    def __init__(self, offers: Sequence[Offer]) -> None:
        self._offers = {offer.template.id: offer for offer in offers}
        self.default = offers[0].template.id if offers else None
        """What `Start` runs."""
        self.listed = Live({offer.template.id: offer.template for offer in offers})

    def prepare(self, template_id: str, properties: Sequence[KeyValue]) -> tuple[Template, Procedure]:
        if template_id not in self._offers:
            raise Failure(Cause.NOT_FOUND, f"there is no template {template_id[:80]!r}")
        offer = self._offers[template_id]
        return offer.template, offer.prepare(properties)
