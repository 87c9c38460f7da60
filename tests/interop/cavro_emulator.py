"""Serves labmcp-cavro's pump on loopback, and prints the port. Its second dispensing move is blocked halfway."""

import socket

from labmcp_cavro.simulator import CavroSimulator

pump, dispensed, received = CavroSimulator(speed=10), 0, b""
with socket.create_server(("127.0.0.1", 0)) as server:
    print(server.getsockname()[1], flush=True)
    connection, _ = server.accept()
    while data := connection.recv(256):
        *commands, received = (received + data).split(b"\r")
        for command in commands:
            if command.startswith(b"/1D"):
                dispensed += 1
                pump.overload_next_move = dispensed == 2
            if reply := pump.handle(command.decode()):
                connection.sendall(f"{reply}\x03\r\n".encode())
