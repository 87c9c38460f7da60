"""The ids that clients give to their templates and products."""

import re

from labgate.runtime.core.failures import Cause, Failure

MAX_ID_CHARACTERS = 200


def checked_id(text: str, of: str) -> str:
    """It becomes a BrowseName beside NodeVersion, and OPC UA keeps names in angle brackets for placeholders."""
    if len(text) > MAX_ID_CHARACTERS:
        raise Failure(Cause.BAD_ARGUMENT, f"the {of} id is longer than the limit of {MAX_ID_CHARACTERS} characters")
    if not text.strip() or not text.isprintable() or text == "NodeVersion" or re.search("<.*>", text):
        raise Failure(Cause.BAD_ARGUMENT, f"{text!r} cannot be a {of} id")
    return text
