"""The unit that a profile names."""

from typing import Annotated, Any

from pydantic import PlainValidator

from labgate.profiles.fields import text_of
from labgate.sdk.unit_names import known_unit
from labgate.sdk.units import UNITS
from labgate.yamlfile.documents import suggest


def unit_named(given: Any) -> str:
    """Its key in `UNITS`."""
    text = text_of(given) if given != "" else ""
    if (unit := known_unit(text)) is None:
        raise ValueError(
            f"{given[:60]!r} is no known unit (leave it out for none); {suggest(text, filter(None, UNITS))}"
        )
    return unit


Unit = Annotated[str, PlainValidator(unit_named)]
