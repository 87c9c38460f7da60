"""Serves labmcp's Lake Shore on a loopback port, which it prints. Its arguments: a model, and the unit of input A."""

import socket
import sys

from labmcp_lakeshore.simulator import LakeShoreSimulator

emulator = LakeShoreSimulator(sys.argv[1], speed=100)
emulator.inputs["A"].units = int(sys.argv[2])
with socket.create_server(("127.0.0.1", 0)) as server:
    print(server.getsockname()[1], flush=True)
    while True:
        with server.accept()[0] as connection:
            for line in connection.makefile():
                if (reply := emulator.handle(line.strip())) is not None:
                    connection.sendall(f"{reply}\r\n".encode())
