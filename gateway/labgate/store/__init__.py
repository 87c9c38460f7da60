"""One SQLite file. Each module holds the queries for one kind of record, as plain functions of a connection."""

from labgate.store.database import Database
from labgate.store.faults import StoreError

__all__ = ["Database", "StoreError"]
