"""One SQLite file. Each module holds the queries for one kind of record, as plain functions of a connection."""

from labgate.store.faults import StoreError
from labgate.store.running import Database

__all__ = ["Database", "StoreError"]
