"""The status page, `/healthz` and `/metrics`: a read-only view of the runtime."""

from labgate.web.listener import serving

__all__ = ["serving"]
