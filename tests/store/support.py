"""Results that are put straight into a store, where running each would take too long."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

from labgate.store import results
from labgate.store.database import connect, transaction
from labgate.store.records import Outcome, Result, RunStart, Sample, Template, Variable

NOON = datetime(2020, 3, 2, 12, tzinfo=UTC)


def result(number, instrument="balance", *, minute=None, samples=(), variables=(), more=None, **start):
    """`run-N`, which started N minutes after NOON. `more` holds text variables by name."""
    started = NOON + timedelta(minutes=number if minute is None else minute)
    samples = tuple(Sample(id=each) for each in samples)
    template = Template("method", NOON, NOON, version="1.0")
    texts = [("Outcome", "completed"), ("Reason", ""), *(more or {}).items()]
    return Result(
        RunStart(f"run-{number}", instrument, template, "anonymous", "urn:test", started, samples=samples, **start),
        Outcome.COMPLETED,
        "",
        stopped=started + timedelta(seconds=2),
        stopped_is_known=True,
        total_runtime=2.0,
        pause_time=0.5,
        variables=(*(Variable(name, text=text) for name, text in texts), *variables),
    )


def file_all(db, filed, name="data.bin"):
    """Each gets one file of its own."""
    with transaction(db):
        for each in filed:
            results.store(db, each, [results.NewFile(name, "a/b", b"\0\xff" + each.start.id.encode())])


def fill(folder, filed, **file):
    folder.mkdir(exist_ok=True)
    with closing(connect(folder, writing=True)) as db:
        file_all(db, filed, **file)
