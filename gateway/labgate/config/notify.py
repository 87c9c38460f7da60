"""The keys of a channel for messages to people, and its file of URLs."""

import unicodedata
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from labgate.config.scalars import Location, listed
from labgate.sdk.text import decode_text
from labgate.yamlfile.documents import ConfigError
from labgate.yamlfile.files import read_limited
from labgate.yamlfile.sections import Section

MAX_BYTES = 100_000


def _no_url(value: Any) -> Any:
    """Any other refusal would quote it."""
    if isinstance(value, str) and "://" in value:
        raise ValueError("a URL may hold a secret, so put it in a file, as in notify: {on-call: {url_file: ./a.url}}")
    return value


class NotifyConfig(Section):
    url_file: Annotated[Location, BeforeValidator(_no_url)]
    """A file with one Apprise URL on each line."""
    severity: Annotated[int, Field(ge=1, le=1000)] = 500
    """The lowest severity that is sent."""
    instruments: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    """Sends only the messages about these instruments: one name or a list. The default is all."""

    @cached_property
    def urls(self) -> dict[int, str]:
        """By line. They are read once, and only by a command that needs them. Raises ConfigError."""
        path = self.url_file
        with suppress(OSError):  # Reading it names the cause.
            if path.exists() and not path.is_file():
                raise ConfigError(f"{path}: is not a file")
        data = read_limited(path, MAX_BYTES, lambda why: ConfigError(f"{path}: {why}"))
        visible = "".join(each for each in decode_text(data) if unicodedata.category(each) != "Cf")
        lines = enumerate(map(str.strip, visible.splitlines()), 1)
        if found := {number: line for number, line in lines if line and not line.startswith("#")}:
            return found
        raise ConfigError(f"{path}: holds no URL")


Channels = Annotated[dict[str, Annotated[NotifyConfig, BeforeValidator(_no_url)]], BeforeValidator(_no_url)]
