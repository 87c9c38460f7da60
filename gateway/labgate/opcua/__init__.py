"""The OPC UA side: the only package that imports asyncua."""
