"""A user's mistake gets one message and a non-zero exit."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from labgate.config import ConfigError
from labgate.errors import UserError
from labgate.security import SecurityError
from labgate.store import StoreError


@contextmanager
def reported(status: int = 1) -> Iterator[None]:
    try:
        yield
    except (UserError, ConfigError, SecurityError, StoreError) as error:
        typer.echo(str(error), err=True)
        raise SystemExit(status) from None
