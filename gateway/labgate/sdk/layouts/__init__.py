"""Reads printouts and files by a description of their layout. `docs/layouts.md` has its keys."""

from labgate.sdk.layouts.keys import Layout
from labgate.sdk.layouts.records import LayoutRecords

__all__ = ["Layout", "LayoutRecords"]
