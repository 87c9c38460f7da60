"""The OPC UA services. asyncua supplies the binary encoding and the secure channel; sessions and up are ours."""

from labgate.opcua.server.server import ListenError, Server, require_free_port

__all__ = ["ListenError", "Server", "require_free_port"]
