"""A connection to a gateway, and the way to its instruments."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from asyncua import Client, ua

from labgate.client.errors import Refused
from labgate.client.instrument import Instrument
from labgate.client.login import log_in
from labgate.client.nodes import DEVICE_SET, below
from labgate.client.session import Session


class Gateway:
    def __init__(self, client: Client) -> None:
        self.opcua = client
        """asyncua's client, in the same session, for all that this package leaves out."""
        self._session = Session(client)

    async def instruments(self) -> list[str]:
        (found,) = await self._session.members("listing the instruments", [DEVICE_SET])
        return list(found)

    async def instrument(self, name: str) -> Instrument:
        if name not in (names := await self.instruments()):
            reason = f"there is no such instrument; the gateway has {', '.join(names) or 'none'}"
            raise Refused(name, reason, "BadNotFound")
        device = below(DEVICE_SET, name)
        (units,) = await self._session.members(name, [below(device, "FunctionalUnitSet")])
        unit = next(iter(units.values())).NodeId
        return Instrument(self._session, name, device, unit, await self._functions(name, unit))

    async def _functions(self, what: str, owner: ua.NodeId) -> dict[str, ua.NodeId]:
        """Those that have a value. A function can have more below it, as a weight has Gross, Net and Tare."""
        (functions,) = await self._session.members(what, [below(owner, "FunctionSet")])
        all_parts = await self._session.members(what, [each.NodeId for each in functions.values()])
        found = {}
        for (name, function), parts in zip(functions.items(), all_parts, strict=True):
            if "SensorValue" in parts or "CurrentValue" in parts:
                found[name] = function.NodeId
            if "FunctionSet" in parts:
                inner = await self._functions(what, function.NodeId)
                found |= {key: node for key, node in inner.items() if key not in found}
        return found


@asynccontextmanager
async def connect(
    url: str,
    *,
    user: str | None = None,
    password: str | None = None,
    server_certificate: str | Path | None = None,
    folder: str | Path | None = None,
    timeout: float = 30,
) -> AsyncIterator[Gateway]:
    """A session for the length of an `async with`. With a user it is encrypted, with a certificate kept in `folder`.

    The gateway's certificate must be the one in the file `server_certificate`, or one below the authority there.
    Without that file, it must be the one that this address had the first time. `timeout` is for each request.
    """
    kept_in, expected = (None if each is None else Path(each).expanduser() for each in (folder, server_certificate))
    client = await log_in(url, user, password, kept_in, expected, timeout)
    try:
        yield Gateway(client)
    finally:
        await client.disconnect()
