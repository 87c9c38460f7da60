"""The keys of a destination under `deliver`."""

import codecs
import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from labgate.config.scalars import Location, checked_host, listed, one_line
from labgate.yamlfile.documents import located
from labgate.yamlfile.sections import Section, spelled

_OF_A_TABLE = ("columns", "separator", "decimal", "encoding", "missing")
_OF_A_WEBHOOK = ("secret_file", "ca_file", "allow_http")


@dataclass(frozen=True)
class FolderPath:
    path: Path
    is_relative: bool
    """Only such a one is made, at its first use. Any other that is missing may be on a share that is not mounted."""

    def __str__(self) -> str:
        return str(self.path)


@dataclass(frozen=True, repr=False)
class Url:
    whole: str

    def __str__(self) -> str:
        """Some receivers have a token in the query."""
        start, mark, _ = self.whole.partition("?")
        return start + "?…" * bool(mark)

    @property
    def host(self) -> str:
        return urlsplit(self.whole).netloc

    @property
    def is_encrypted(self) -> bool:
        return urlsplit(self.whole).scheme == "https"

    @property
    def is_loopback(self) -> bool:
        name = urlsplit(self.whole).hostname or ""
        try:
            return ipaddress.ip_address(name).is_loopback
        except ValueError:
            return name == "localhost"


def _folder(value: Any, info: ValidationInfo) -> FolderPath:
    text = one_line(value)
    if "://" in text or text.startswith("\\\\") or text[1:3] == ":\\":
        raise ValueError("expected a path on this PC: mount the share, and give a path such as /mnt/lims/in")
    return FolderPath(located(text, Path(info.context or "")), is_relative=not text.startswith(("/", "~")))


def _url(value: Any) -> Url:
    """No message quotes it, since it may hold a secret."""
    text = one_line(value)
    try:
        url = urlsplit(text)
        checked_host(url.hostname)
        is_valid = url.scheme in ("http", "https") and url.port != 0 and " " not in text and "#" not in text
    except ValueError:
        is_valid = False
    if not is_valid:
        raise ValueError("expected a URL such as https://eln.example/hook")
    if "@" in url.netloc:
        raise ValueError("must hold no user or password: the signature tells the receiver who is sending")
    return Url(text)


def _no_secret(value: Any) -> Any:
    """As the name of a missing file, it would be shown and logged."""
    if isinstance(value, str) and re.fullmatch(r"\s*whsec_[\w+/=-]{16,}\s*", value):
        raise ValueError("this is the secret itself: put it in a file, and give that file's path")
    return value


def _encoding(name: str) -> str:
    try:
        if codecs.lookup(name).name not in ("idna", "punycode") and ",\r\n".encode(name):
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name[:60]!r} is not known; try utf-8, utf-8-sig (with a BOM), cp1252 or utf-16")


def _headed(value: Any) -> Any:
    """In a list, each column keeps its name."""
    names = listed(value)
    is_list = isinstance(names, list) and all(isinstance(each, str) for each in names)
    return {each: each for each in names} if is_list else value


Choice = tuple[str, ...] | None
"""None for all."""
Text = Annotated[str, Field(min_length=1)]
Names = Annotated[tuple[Text, ...], Field(min_length=1), BeforeValidator(listed)]
Outcome = Annotated[Literal["completed", "stopped", "aborted", "interrupted", "failed"], spelled(str.lower)]
Separator = Annotated[Literal[",", ";", "|", "tab"], spelled(lambda text: text.lower() or "tab")]
Columns = Annotated[
    dict[str, Text], Field(min_length=1), BeforeValidator(_headed, json_schema_input_type=dict[str, str] | list[str])
]


class DestinationConfig(Section):
    folder: Annotated[FolderPath, PlainValidator(_folder), PlainSerializer(str)] | None = None
    """A path on this PC. A destination has either this or `webhook`."""
    webhook: Annotated[Url, PlainValidator(_url), PlainSerializer(str)] | None = None
    """A URL, with no user or password. Its query is never shown or logged."""

    instruments: Names | None = None
    """Sends only the results of these instruments: one name or a list. The default is all."""
    templates: Names | None = None
    """Sends only the results of these templates. A weighing by the PRINT key has the template `Local`."""
    outcomes: Annotated[tuple[Outcome, ...], Field(min_length=1), BeforeValidator(listed)] | None = None
    """Sends only results with these outcomes. The default is all, or `completed` if `columns` is given."""

    format: Annotated[Literal["csv", "json", "files"], spelled(str.lower)] = "csv"
    """What a folder gets for each result."""
    columns: Columns | None = None
    """The CSV columns: a list of fields, or the field for each heading. The default is all fields."""
    separator: Separator = ","
    """What separates the CSV columns."""
    decimal: Literal[".", ","] = "."
    """The decimal mark of numbers in the CSV."""
    encoding: Annotated[str, AfterValidator(_encoding)] = "utf-8"
    """The CSV's encoding, such as `utf-8-sig` (with a byte order mark), `cp1252` or `utf-16`."""
    missing: str | None = None
    """With `columns`: the text for a column that has no value, such as `n/a` or an empty text."""

    secret_file: Annotated[Location, BeforeValidator(_no_secret)] | None = None
    """Required for a webhook. Each line has one secret: `whsec_`, and at least 16 bytes in base64."""
    ca_file: Location | None = None
    """The only certificate authorities to trust for the webhook, in PEM or DER. The default is this PC's."""
    allow_http: bool = False
    """Allows `http://` to another PC. Results then travel unencrypted."""

    @property
    def choices(self) -> tuple[Choice, Choice, Choice]:
        """Its instruments, templates and outcomes. An importer with fixed columns may not look at the outcome."""
        return self.instruments, self.templates, self.outcomes or (("completed",) if self.columns else None)

    def __str__(self) -> str:
        return f"{self.folder} ({self.format})" if self.folder else str(self.webhook)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if (self.folder is None) == (self.webhook is None):
            raise ValueError("needs either a 'folder' or a 'webhook'")
        if self.folder:
            self._refuse(_OF_A_WEBHOOK, "a webhook")
        if self.webhook and self.format != "json":
            self._refuse(("format",), "a folder")
        if self.webhook or self.format != "csv":
            self._refuse(_OF_A_TABLE, "a folder with 'format: csv'")
        if self.webhook and not (self.webhook.is_encrypted or self.webhook.is_loopback or self.allow_http):
            raise ValueError("needs an https:// URL, or 'allow_http: true' to send results unencrypted")
        if self.webhook and not self.secret_file:
            raise ValueError("needs a 'secret_file', with the secret that signs each request")
        if self.webhook and self.ca_file and not self.webhook.is_encrypted:
            raise ValueError("'ca_file' is only for an https:// URL")
        if self.separator == self.decimal:
            raise ValueError("with a decimal comma, give another 'separator', such as \";\"")
        if self.missing is not None and not self.columns:
            raise ValueError("'missing' is only for a table with 'columns'")
        return self

    def _refuse(self, keys: tuple[str, ...], home: str) -> None:
        for key in keys:
            if getattr(self, key) != DestinationConfig.model_fields[key].default:
                raise ValueError(f"{key!r} is only for {home}")
