"""A scripted RFC 2217 server that shares no code with the client."""

import asyncio
from contextlib import asynccontextmanager, suppress

WILL, WONT, DO, DONT = b"\xff\xfb", b"\xff\xfc", b"\xff\xfd", b"\xff\xfe"
BINARY, ECHO, COM_PORT = b"\x00", b"\x01", b"\x2c"
BAUD, DATA_BITS, PARITY, STOP_BITS, CONTROL, PURGE = 1, 2, 3, 4, 5, 12


def answer(command, value):
    return b"\xff\xfa" + COM_PORT + bytes([command + 100]) + value.replace(b"\xff", b"\xff\xff") + b"\xff\xf0"


class Peer:
    def __init__(self, *, greeting=b"", refuses=(), answers=None, is_raw=False, busy_for=()):
        """`answers` replaces the value that a command is answered with, and None is no answer at all.

        `busy_for` has the numbers, from 1, of the connections that are dropped at once.
        """
        self.greeting, self.refuses, self.is_raw, self.busy_for = greeting, refuses, is_raw, busy_for
        self.answers = answers or {}
        self.commands, self.negotiation, self.data = [], [], bytearray()
        self.connections = self.ended = 0
        self.on_data = lambda: None

    def send(self, raw):
        self.writer.write(raw)

    @asynccontextmanager
    async def serving(self):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
            self.port = server.sockets[0].getsockname()[1]
            self.link = f"rfc2217://127.0.0.1:{self.port}"
            yield self

    async def _serve(self, reader, writer):
        self.writer = writer
        self.connections += 1
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            if self.connections not in self.busy_for:
                self.send(self.greeting)
                while True:
                    await self._take(reader.readexactly)
        writer.close()
        self.ended += 1

    async def _take(self, read):
        byte = await read(1)
        if self.is_raw or byte != b"\xff" or (second := await read(1)) == b"\xff":
            self.data += byte
            self.on_data()
        elif second == b"\xfa":
            body = b""
            while (byte := await read(1)) != b"\xff" or await read(1) == b"\xff":
                body += byte
            self.commands.append((body[1], body[2:]))
            if (value := self.answers.get(body[1], body[2:])) is not None:
                self.send(answer(body[1], value))
        else:
            verb, option = byte + second, await read(1)
            self.negotiation.append(verb + option)
            # It answers everything, each time, as a careless server does.
            yes, no = (DO, DONT) if verb in (WILL, WONT) else (WILL, WONT)
            self.send((yes if verb in (WILL, DO) and option not in self.refuses else no) + option)
