"""Runs the real `labgate` process on simulated instruments, and talks to it with a real OPC UA client."""

from tests.harness.client import BadStatus, Browser, Device, refused
from tests.harness.process import LABGATE, Lab, free_port, labgate
from tests.harness.waiting import eventually

__all__ = ["LABGATE", "BadStatus", "Browser", "Device", "Lab", "eventually", "free_port", "labgate", "refused"]
