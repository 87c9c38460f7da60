"""The kinds of value in a mapping: hosts, paths, links, names and amounts."""

import ipaddress
import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo
from pydantic_core import PydanticKnownError

from labgate.links import SCHEMES, DeviceLink, FolderLink, Link, ListenLink, NetworkLink
from labgate.yamlfile.documents import located
from labgate.yamlfile.sections import spelled

_MISTAKEN_LINK = re.compile(
    r"""(\\\\\.\\)?COM\d+:?             # A Windows port
    | (\d+\.){3}\d+ | [^/]+:\d+        # An address with no scheme
    | \w+(:/|//)[^/]+:\d+              # A scheme with a slash missing
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""Each would pass as a relative path."""


def one_line(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError("expected one line of text")
    return value.strip()


def checked_host(value: Any) -> str:
    text = one_line(value)
    is_name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text) and not re.fullmatch(r"[\d.]+", text)
    try:
        text.encode("idna") if is_name else ipaddress.ip_address(text)
    except ValueError:
        raise ValueError(f"{text!r} is no host name or IP address") from None
    return text


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    return bool((getattr(address, "ipv4_mapped", None) or address).is_loopback)


def _path(value: Any, info: ValidationInfo) -> Path:
    """The validation context is the mapping's folder."""
    return located(one_line(value), Path(info.context or ""))


def read_link(value: Any, folder: Path) -> Link:
    """Raises ValueError with a message for the user."""
    text = one_line(value)
    if text.lower().startswith("folder:"):
        return FolderLink(located(text[len("folder:") :].removeprefix("//"), folder).absolute())
    if _MISTAKEN_LINK.fullmatch(text):
        raise ValueError(
            f"{text!r} is neither a device path, such as /dev/ttyUSB0, nor tcp://host:port; "
            "if it is meant as a relative path, start it with ./"
        )
    if "://" not in text:
        return DeviceLink(located(text, folder))
    try:
        url = urlsplit(text)
        host, port = url.hostname, url.port
    except ValueError:
        raise ValueError(f"{text!r} has no valid host and port") from None
    if url.scheme == ListenLink.scheme:
        return _listen_link(url)
    if url.scheme not in SCHEMES:
        raise ValueError(
            f"{url.scheme}:// is not supported; use a device path, tcp://host:port or modbus://host:502, "
            "rfc2217://host:port for a device server whose line labgate sets, "
            "or listen://0.0.0.0:port?peer=address for an instrument that connects by itself"
        )
    port = SCHEMES[url.scheme].default_port if port is None else port
    if not host or not port or url.path.strip("/") or url.username or url.query:
        raise ValueError(f"expected {url.scheme}://host:port")
    return NetworkLink(url.scheme, checked_host(host), port)


def _listen_link(url: SplitResult) -> ListenLink:
    key, _, value = url.query.partition("=")
    if not (url.hostname and url.port and key.lower() == "peer") or url.path.strip("/") or url.username:
        raise ValueError(
            "expected listen://address:port?peer=address, as in listen://0.0.0.0:5000?peer=192.168.1.50: "
            "first this PC's address, and last the instrument's"
        )
    host, peer = _ip_address(url.hostname), _ip_address(value.strip("[]"))
    if peer.is_unspecified or peer.is_multicast:
        raise ValueError(f"the peer must be the address of one instrument, and not {peer}")
    if host.version != peer.version:
        raise ValueError(f"an IPv{peer.version} peer cannot connect to the IPv{host.version} address {host}")
    if host.is_loopback and not peer.is_loopback:
        raise ValueError(f"{peer} cannot reach {host}; listen on this PC's address in the peer's network")
    return ListenLink(str(host), url.port, str(peer))


def _ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    with suppress(ValueError):
        if "%" not in text:
            return ipaddress.ip_address(text)
    raise ValueError(f"{text[:60]!r} is no IP address; a listen:// link takes no names, ranges or lists")


def _server_url(value: Any) -> str:
    text = one_line(value)
    try:
        url = urlsplit(text)
        is_valid = url.scheme == "opc.tcp" and url.port != 0 and not (url.query or url.fragment or " " in text)
    except ValueError:
        is_valid = False
    if not is_valid or not url.hostname or "@" in url.netloc:
        raise ValueError("expected opc.tcp://host:port, such as opc.tcp://127.0.0.1:4850")
    checked_host(url.hostname)
    return url.geturl()


def _name(text: str) -> str:
    if not 0 < len(text) <= 200 or not text.isprintable() or text == "NodeVersion" or re.search("<.*>", text):
        raise ValueError("a name has up to 200 printable characters, no <angle brackets>, and is not NodeVersion")
    return text


def _date(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[\d.]+", value):  # pydantic would count it as seconds since 1970.
        raise PydanticKnownError("datetime_type")
    return value


def _bounds(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give the lowest setpoint, then the highest, as in [5, 80]")
    return value


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _unit(value: str) -> str:
    return {"gn": "GN", "µg": "ug", "μg": "ug"}.get(value.lower(), value.lower())


Location = Annotated[Path, PlainValidator(_path), PlainSerializer(str)]
Host = Annotated[str, PlainValidator(checked_host)]
HostNames = Annotated[tuple[Host, ...], BeforeValidator(listed)]
ServerUrls = Annotated[tuple[Annotated[str, PlainValidator(_server_url)], ...], BeforeValidator(listed)]
PortNumber = Annotated[int, Field(ge=0, le=65535)]
Amount = Annotated[Decimal, Field(ge=Decimal("1e-12"), le=10**12), PlainSerializer(float)]
MassAmount = Annotated[Decimal, Field(ge=0, le=10**12, decimal_places=10), PlainSerializer(float)]
Name = Annotated[str, AfterValidator(_name)]
Limit = Annotated[Decimal, Field(ge=-(10**12), le=10**12), PlainSerializer(float)]
SetpointLimits = Annotated[tuple[Limit, Limit], BeforeValidator(_bounds)]
Date = Annotated[datetime, Field(ge=datetime(1971, 1, 1), le=datetime(2200, 1, 1)), BeforeValidator(_date)]
MassUnit = Annotated[Literal["g", "kg", "t", "mg", "ug", "ct", "lb", "oz", "ozt", "dwt", "GN"], spelled(_unit)]
