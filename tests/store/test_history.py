import random
import time
from contextlib import closing

import pytest

from labgate.store import history
from labgate.store.database import connect
from labgate.store.faults import StoreError, explained

SECOND = 1_000_000


@pytest.fixture
def db(tmp_path):
    with closing(connect(tmp_path, writing=True)) as db:
        db.execute("PRAGMA synchronous = OFF")
        yield db


def test_reading_agrees_with_a_plain_list_however_the_clock_steps(db):
    dice, now, kept = random.Random(7), 0, {}
    for _ in range(65):
        batch = {}
        for _ in range(dice.randrange(1, 30)):
            now += dice.choices([dice.randrange(SECOND), dice.randrange(-200 * SECOND, 200 * SECOND)], [20, 1])[0]
            batch[now] = kept[now] = f"GOOD {dice.random()}"
        history.note(db, {"a": list(batch.items()), "b": [(now, "other")]})
    assert db.execute("SELECT count(*) FROM history_journal").fetchone() == (5,)
    times = sorted(kept)
    for _ in range(300):
        low, high = sorted(dice.choice(times) + dice.choice([-1, 0, 1]) for _ in range(2))
        backward, most = dice.random() < 0.5, dice.choice([1, 7, 5000])
        expected = sorted(((at, kept[at]) for at in times if low <= at <= high), reverse=backward)[:most]
        assert history.read(db, "a", low, high, backward, most) == expected


def test_pruning_keeps_up_with_thousands_of_series(db):
    for turn in range(4):
        history.append(db, {f"s{number}": [(turn * SECOND, "GOOD 1")] for number in range(5000)})
        history.prune(db, -(2**61), 10_000, 5000)
    assert db.execute("SELECT count(*) FROM history").fetchone()[0] < 200


def test_the_oldest_goes_first_by_age_and_by_size(db):
    now = round(time.time()) * SECOND
    for hour in range(-1000, 0):
        history.append(db, {"a": [(now + hour * 3600 * SECOND, f"GOOD {hour}")]})

    def hours():
        return [int(line.split()[1]) for _, line in history.read(db, "a", 0, now, False, 5000)]

    history.prune(db, now - 500 * 3600 * SECOND, 10**9)
    assert hours() == list(range(-500, 0))
    history.prune(db, 0, 6000)
    assert hours() == list(range(-len(hours()), 0))
    assert 80 < len(hours()) < 120


def test_a_damaged_chunk_is_told_as_damage(db, tmp_path):
    history.append(db, {"a": [(SECOND, "GOOD 1")]})
    db.execute("UPDATE history SET data = x'00'")
    with pytest.raises(StoreError, match="piece of history is damaged"), explained(tmp_path):
        history.read(db, "a", 0, SECOND, False, 1)
