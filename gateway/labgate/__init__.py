"""labgate serves a lab's serial and Modbus instruments as standard OPC UA devices."""

__version__ = "0.2.0"
