"""The status page, `/healthz` and `/metrics`: a read-only view of the runtime."""
