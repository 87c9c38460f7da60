"""Serves an instrument of labmcp on a loopback port, which it prints.

Its arguments: `alicat`, the form of its table, and `controller` or `meter`; or a TPG's model, and the code of its unit.
"""

import socket
import sys

from labmcp_alicat.simulator import AlicatSimulator
from labmcp_pfeiffer_tpg.simulator import TPGSimulator


def serve_alicat(connection, table, kind):
    emulator = AlicatSimulator(layout_dialect=table, controller=kind == "controller")
    for command in connection.makefile(newline="\r"):
        reply = emulator.handle(command) or []
        connection.sendall("".join(f"{line}\r" for line in ([reply] if isinstance(reply, str) else reply)).encode())


def serve_tpg(connection, model, unit):
    emulator = TPGSimulator(model, clock=lambda: 0)
    emulator.unit = int(unit)
    while data := connection.recv(256):
        connection.sendall(emulator.handle_bytes(data))


with socket.create_server(("127.0.0.1", 0)) as server:
    print(server.getsockname()[1], flush=True)
    while True:
        with server.accept()[0] as accepted:
            if sys.argv[1] == "alicat":
                serve_alicat(accepted, *sys.argv[2:])
            else:
                serve_tpg(accepted, *sys.argv[1:])
