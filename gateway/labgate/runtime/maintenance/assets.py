"""The name under which an asset register knows an instrument."""

import hashlib
from urllib.parse import quote

from labgate.runtime.supervision.connection import Connection
from labgate.runtime.supervision.identity import InstrumentIdentity

_PREFIX = "urn:labgate:instrument"
_MAX_CHARACTERS = 255


def product_instance_uri(connection: Connection) -> str:
    """The same under any name in the mapping and on any gateway. It is empty while there is no serial number."""
    known, earlier = InstrumentIdentity.of(connection.nameplate.value), connection.identity
    if not known.serial_number:
        return ""
    if earlier.serial_number == known.serial_number:
        known = known.completed_by(earlier)
    parts = known.manufacturer or connection.config.driver.name, known.model, known.serial_number
    uri = ":".join([_PREFIX, *(quote(each, safe="", errors="replace") for each in parts)])
    return uri if len(uri) <= _MAX_CHARACTERS else f"{_PREFIX}:{hashlib.sha256(uri.encode()).hexdigest()}"
