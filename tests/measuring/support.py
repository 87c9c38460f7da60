import sqlite3
from contextlib import closing
from pathlib import Path

from labgate.store import blobs, results
from tests.harness import eventually

PLUGIN = str(Path(__file__).with_name("plugin"))


def _query(lab, ask):
    with closing(sqlite3.connect(f"file:{lab.state / 'labgate.sqlite'}?mode=ro", uri=True)) as db:
        return ask(db)


def count(lab):
    return _query(lab, lambda db: db.execute("SELECT count(*) FROM results").fetchone()[0])


async def stored(lab, least, seconds=20):
    """All results in the order of storing, once there are that many."""
    await eventually(lambda: count(lab), lambda found: found >= least, seconds)
    query = "SELECT seq, body FROM results ORDER BY seq"
    return _query(lab, lambda db: [results.decoded(*row) for row in db.execute(query)])


def files(lab, result):
    return _query(lab, lambda db: {each.name: blobs.read(db, each.digest, 0, each.size) for each in result.files})


def brief(result):
    """The outcome, the samples and the pH."""
    ph = next((str(each.number) for each in result.variables if each.name == "pH"), None)
    return result.outcome.value, " ".join(each.id for each in result.start.samples), ph
