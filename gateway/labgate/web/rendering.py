"""The HTML templates. They escape all that they are given."""

import socket
from datetime import datetime
from typing import Any
from urllib.parse import quote

import jinja2

from labgate import __version__
from labgate.web.records import flattened


class Renderer:
    def __init__(self, insecure: bool) -> None:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("labgate.web"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        environment.globals |= {"version": __version__, "host": socket.gethostname(), "insecure": insecure}
        environment.filters |= {"duration": _duration, "moment": _moment, "segment": _segment, "flattened": flattened}
        self._templates = {name: environment.get_template(name) for name in environment.list_templates()}

    def render(self, page: str, **context: Any) -> bytes:
        """A client's text need not be valid Unicode."""
        return self._templates[f"{page}.html"].render(page=page, **context).encode(errors="backslashreplace")


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _moment(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _segment(text: str) -> str:
    return quote(text, safe="")
