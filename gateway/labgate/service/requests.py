"""Answers the commands that ask the running service, such as `labgate ack`."""

import asyncio
import json
import logging
import os
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import anyio

from labgate.accounts import local_user
from labgate.errors import UserError
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.failures import Failure
from labgate.runtime.gateway import Gateway
from labgate.security import Role
from labgate.service.console import MAX_REQUEST, TIMEOUT, Request, address_of, peer_of
from labgate.store import StoreError

log = logging.getLogger("labgate")


def attention_requests(gateway: Gateway) -> dict[str, Request]:
    async def listed(user: str) -> list[dict[str, Any]]:
        return [
            each.entry.as_json() | {"can_acknowledge": bool(each.acknowledge)}
            for each in gateway.context.attention.items
        ]

    async def acknowledge(user: str, entry: str, comment: str) -> None:
        await gateway.acknowledge(Caller(user, "labgate ack", Role.OPERATOR), entry, comment)

    return {"attention": listed, "acknowledge": acknowledge}


async def answer_requests(state_dir: Path, requests: Mapping[str, Request]) -> None:
    """Only root and the service's own user are answered, who can change the store anyway."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError, TimeoutError):
            uid = peer_of(writer.get_extra_info("socket"))
            line = await asyncio.wait_for(reader.readline(), TIMEOUT if uid in (0, os.getuid()) else 0.1)
            writer.write(json.dumps(await answer(uid, json.loads(line))).encode() + b"\n")
            await asyncio.wait_for(writer.drain(), TIMEOUT)

    async def answer(uid: int, asked: Any) -> dict[str, Any]:
        if uid not in (0, os.getuid()):
            return {"error": f"only root and {local_user()} may do this: use sudo"}
        try:
            return {"result": await requests[asked["request"]](local_user(uid), **asked["arguments"])}
        except (Failure, StoreError, UserError) as error:
            return {"error": str(error)}
        except (KeyError, TypeError):
            return {"error": "the running labgate does not know this request; restart it if it was upgraded"}

    try:
        server = await asyncio.start_unix_server(serve, address_of(state_dir), limit=MAX_REQUEST)  # type: ignore[arg-type]
    except OSError as error:
        log.error("commands such as `labgate ack` cannot reach this service: %s", error)
        return
    with closing(server):
        await anyio.sleep_forever()
