"""The OPC UA services. asyncua supplies the binary encoding and the secure channel; sessions and up are ours."""

from labgate.opcua.server.server import ListenError, Server

__all__ = ["ListenError", "Server"]
