"""The store's format. `user_version` counts the migrations that have run; a released one is never edited.

A record's `body` is its JSON, and the truth. Other columns repeat parts of it for searching; those that hold a
client's text are blobs, since that text need not be valid UTF-8.
"""

MIGRATIONS = [
    """
    CREATE TABLE chains (name TEXT PRIMARY KEY, length INTEGER NOT NULL);
    CREATE TABLE ledger (
        chain TEXT NOT NULL,
        seq INTEGER NOT NULL,
        name TEXT NOT NULL,
        hash BLOB NOT NULL,
        PRIMARY KEY (chain, seq)
    ) WITHOUT ROWID;
    CREATE TABLE blobs (id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, data BLOB NOT NULL);

    CREATE TABLE templates (
        instrument TEXT NOT NULL,
        id TEXT NOT NULL,
        body TEXT NOT NULL,
        parameters TEXT NOT NULL,
        data BLOB NOT NULL,
        UNIQUE (instrument, id)
    );

    CREATE TABLE settings (instrument TEXT NOT NULL, key TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (instrument, key));

    CREATE TABLE open_runs (id TEXT PRIMARY KEY, instrument TEXT NOT NULL, body TEXT NOT NULL, progress TEXT);
    CREATE TABLE traces (run TEXT NOT NULL, offset INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (run, offset));

    CREATE TABLE results (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        instrument TEXT NOT NULL,
        started INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX results_by_instrument ON results (instrument);
    CREATE INDEX results_by_time ON results (instrument, started);
    CREATE TABLE result_keys (
        instrument TEXT NOT NULL,
        kind TEXT NOT NULL,
        value BLOB NOT NULL,
        started INTEGER NOT NULL,
        seq INTEGER NOT NULL,
        PRIMARY KEY (instrument, kind, value, started, seq)
    ) WITHOUT ROWID;

    CREATE TABLE history (
        position INTEGER PRIMARY KEY, -- The bytes of all chunks up to this one, so the size is known without a scan.
        series TEXT NOT NULL,
        first INTEGER NOT NULL,
        data BLOB NOT NULL
    );
    CREATE INDEX history_by_time ON history (series, first);

    CREATE TABLE audit (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password_hash TEXT, certificate BLOB);
    CREATE TABLE certificates (fingerprint TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, der BLOB NOT NULL);
    CREATE TABLE access_revision (number INTEGER NOT NULL);
    INSERT INTO access_revision VALUES (0);
    """,
    """
    CREATE INDEX results_by_start ON results (started);
    CREATE TABLE result_words (
        kind TEXT NOT NULL,
        word BLOB NOT NULL,
        started INTEGER NOT NULL,
        seq INTEGER NOT NULL,
        instrument TEXT NOT NULL,
        PRIMARY KEY (kind, word, started, seq)
    ) WITHOUT ROWID;
    INSERT OR IGNORE INTO result_words SELECT kind, word_of_key(value), started, seq, instrument FROM result_keys;

    CREATE TABLE history_journal (
        first INTEGER NOT NULL,
        last INTEGER NOT NULL,
        count INTEGER NOT NULL,
        data BLOB NOT NULL
    );

    CREATE TABLE excursions (
        id TEXT PRIMARY KEY,
        instrument TEXT NOT NULL,
        started INTEGER NOT NULL,
        is_open INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX excursions_by_time ON excursions (instrument, started);
    CREATE INDEX open_excursions ON excursions (instrument) WHERE is_open
    """,
]
