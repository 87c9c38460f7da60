"""The store's format. `user_version` counts the migrations that have run; a released one is never edited."""

MIGRATIONS = [
    """
    CREATE TABLE chains (name TEXT PRIMARY KEY, length INTEGER NOT NULL, head BLOB NOT NULL);
    CREATE TABLE blobs (id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, data BLOB NOT NULL);

    CREATE TABLE open_runs (id TEXT PRIMARY KEY, instrument TEXT NOT NULL, body TEXT NOT NULL);

    CREATE TABLE results (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        instrument TEXT NOT NULL,
        body TEXT NOT NULL,
        hash BLOB NOT NULL
    );
    CREATE INDEX results_by_instrument ON results (instrument, seq);
    """,
]
