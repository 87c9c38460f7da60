"""`labgate status`: the status page's overview, in the terminal."""

import json
import ssl
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from labgate.cli.output import say, tell
from labgate.cli.text import columns
from labgate.config import MappingConfig, load_mapping
from labgate.service.logs import printable
from labgate.store.faults import no_room
from labgate.store.room import is_full
from labgate.web.address import FILE_NAME, is_url, look_up, url_of

WELL, NO_ANSWER, UNWELL = 0, 3, 4
TIMEOUT = 10.0


class NoAnswer(Exception):
    pass


def show_status(path: Path, as_json: bool) -> int:
    """Returns the exit code."""
    mapping = load_mapping(path)
    try:
        url = _find(mapping, path)
        site = _ask(url)
    except NoAnswer as error:
        text = f"{error}\n{no_room(mapping.state_dir)}" if is_full(mapping.state_dir) else str(error)
        tell(text)
        if as_json:
            say(json.dumps({"healthy": False, "error": text}, indent=2))
        return NO_ANSWER
    say(json.dumps(site, indent=2) if as_json else _described(site, url))
    return WELL if site["healthy"] else UNWELL


def _find(mapping: MappingConfig, path: Path) -> str:
    try:
        published = look_up(mapping.state_dir, mapping.web.host, bool(mapping.web.tls))
    except OSError:  # The folder is private to the service's own user.
        published = ""
    if published is None and not _serves_without_its_file(mapping):
        raise NoAnswer(f"labgate is not running on {mapping.state_dir}. To start it: labgate run {path}")
    if published and is_url(published):
        return published
    if published:
        raise NoAnswer(f"labgate is running, but cannot be asked: {published}")
    if not mapping.web.port:
        file = mapping.state_dir / FILE_NAME
        raise NoAnswer(f"with web.port 0, only a user who can read the address in {file} can find the service")
    return _mapped_url(mapping)


def _mapped_url(mapping: MappingConfig) -> str:
    return url_of(mapping.web.host, mapping.web.port, is_secure=bool(mapping.web.tls))


def _connection(url: str) -> HTTPConnection:
    """No secret is sent, and the certificate names this PC as others see it. So that is not checked."""
    if not url.startswith("https:"):
        return HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return HTTPSConnection(urlsplit(url).netloc, timeout=TIMEOUT, context=context)


def _serves_without_its_file(mapping: MappingConfig) -> bool:
    """The file may be gone with the folder. Another gateway may have the port, but has no trouble with this folder."""
    with suppress(NoAnswer):
        if mapping.web.port and not (mapping.state_dir / FILE_NAME).exists():
            site = _ask(_mapped_url(mapping))
            return any(f"{mapping.state_dir}{end}" in site.get("store_trouble", "") for end in " /:")
    return False


def _ask(url: str) -> dict[str, Any]:
    """Directly, whatever proxy the environment names."""
    try:
        with closing(_connection(url)) as connection:
            connection.request("GET", "/status.json")
            site = json.load(connection.getresponse())
    except TimeoutError:
        raise NoAnswer(f"labgate did not answer at {url} in {TIMEOUT:g} s: see its log") from None
    except OSError as error:
        raise NoAnswer(f"labgate is not running, or not at {url} ({error.strerror or error})") from None
    except (HTTPException, ValueError):
        site = None
    if not isinstance(site, dict) or not {"healthy", "instruments"} <= site.keys():
        raise NoAnswer(f"what answers at {url} gave no status: check web.port, and see the log")
    return site


def _described(site: dict[str, Any], url: str) -> str:
    instruments, rows = site["instruments"], [["Instrument", "Health", "Run", "Quantity", "Value", "Quality"]]
    for each in instruments:
        values = [_value(value) for value in each["values"]] or [["", "", ""]]
        health = (each["health"] or "waiting").replace("_", " ").lower()
        rows += [[each["name"], health, _run(each), *values[0]], *(["", "", "", *value] for value in values[1:])]
    attention = site.get("attention", [])
    listed = {each["instrument"] for each in attention if each["kind"] == "health"}
    notes = [f"{each['instrument']}: " * bool(each["instrument"]) + each["text"] for each in attention]
    notes += [
        f"{each['name']}: {each['reason']}" for each in instruments if each["reason"] and each["name"] not in listed
    ]
    notes += ["insecure: anyone who reaches the OPC UA port can operate the instruments"] * site["insecure"]
    table = (
        columns([[printable(cell) for cell in row] for row in rows]) if instruments else "No instruments are listed."
    )
    parts = f"labgate {site['version']} on {site['host']}, {url}", table, "\n".join(map(printable, notes))
    return "\n\n".join(filter(None, parts))


def _value(value: dict[str, Any]) -> list[str]:
    return [
        value["name"],
        f"{value['text'] or '-'} {value.get('mark', '')}".rstrip(),
        ", ".join(filter(None, (value["quality"], value["detail"]))),
    ]


def _run(instrument: dict[str, Any]) -> str:
    if not instrument.get("state_is_known", True):
        return "unknown"
    if not (run := instrument["run"]):
        return str(instrument["state"])
    done = f"{run['runtime']:.0f} s" if run["fraction"] is None else f"{run['fraction']:.0%}"
    return f"{instrument['state']} {run['template'][:30]}, {done}"
