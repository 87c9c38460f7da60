"""Filing, finding and verifying results."""

from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgate.store import blobs, chain, results, search
from labgate.store.codec import decode, encode
from labgate.store.database import connect
from labgate.store.records import KeyValue, Result, Variable
from labgate.store.verification import verified_results
from tests.store.support import NOON, file_all, result

client_texts = st.binary().map(lambda data: data.decode(errors="surrogateescape")) | st.text()


@pytest.fixture
def db(tmp_path):
    with closing(connect(tmp_path, writing=True)) as connection:
        yield connection


@settings(max_examples=60)
@given(client_texts, st.decimals(-(10**20), 10**20, places=12))
def test_a_record_keeps_every_character_and_digit(text, number):
    group = Variable("group", members=(Variable("number", number, unit="g"), Variable("text", text=text)))
    record = result(0, job=text, samples=[text], properties=(KeyValue(text, None),), variables=[group])
    again = decode(Result, encode(record))
    assert again == record
    assert again.variables[-1].members[0].number.as_tuple() == Decimal(number).as_tuple()


def test_filing_closes_the_open_run_once_and_keeps_its_program(db):
    filed = result(0)
    start = results.begin(db, filed.start, results.NewFile("program.bin", "a/b", b"\0program"))
    assert [each.start for each in results.open_runs(db, "balance")] == [start]
    file_all(db, [replace(filed, start=start)] * 2)
    assert results.open_runs(db, "balance") == []
    (stored,) = verified_results(db)
    assert [blobs.read(db, each.digest) for each in stored.files] == [b"\0\xffrun-0", b"\0program"]
    assert results.get(db, "another", "run-0") is None


@pytest.mark.parametrize(("sample", "job", "task"), list(product(("", "S"), ("", "J"), ("", "T"))))
@pytest.mark.parametrize("bounded", [False, True])
def test_a_search_walks_an_index_and_sorts_nothing(db, sample, job, task, bounded):
    plans = []

    class Explaining:
        def execute(self, query, arguments):
            plans.extend(row[-1] for row in db.execute("EXPLAIN QUERY PLAN " + query, arguments))
            return []

    time = NOON if bounded else None
    search.find(Explaining(), "balance", search.Criteria(time, time, sample, job, task), (1, 1) if bounded else None, 9)
    assert not [each for each in plans if "SCAN" in each or "TEMP B-TREE" in each], plans
    assert "started>" in plans[0], plans
    assert ("value=?" in plans[0]) == bool(sample or job or task), plans


def test_a_late_page_costs_no_more_than_the_first(db):
    file_all(db, [result(number, job="J") for number in range(2000)])

    def cost(criteria, after):
        steps = []
        db.set_progress_handler(lambda: steps.append(None), 1)
        assert len(search.find(db, "balance", criteria, after, 10)) == 10
        return len(steps)

    for criteria in (search.Criteria(), search.Criteria(job="J")):
        late = search.find(db, "balance", criteria, None, 1900)[-1][1]
        assert cost(criteria, late) < 2 * cost(criteria, None) < 2000


FILE_OF_RUN_1 = "WHERE data = CAST(x'00ff' || 'run-1' AS BLOB)"
FORGERY = "INSERT INTO results SELECT {}, 'forged', instrument, started, body FROM results WHERE seq = 1"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("UPDATE results SET body = replace(body, 'completed', 'failed') WHERE seq > 1", "run-1 .* was changed"),
        ("UPDATE results SET body = x'ff' WHERE seq = 3", "run-2 .* was changed"),
        ("DELETE FROM results WHERE seq = 1", "run-0 .* was removed"),
        ("DELETE FROM results WHERE seq = 3", "run-2 .* was removed"),
        ("DELETE FROM results", "run-0 .* was removed"),
        ("DELETE FROM results WHERE seq = 3; DELETE FROM ledger WHERE seq = 3", "the one after run-1, was removed"),
        ("UPDATE ledger SET hash = x'00' WHERE seq = 2", "run-1 .* was changed"),
        ("UPDATE results SET instrument = 'another' WHERE seq = 2", "run-1 .* was changed"),
        ("UPDATE results SET id = CAST(x'ff' AS TEXT) WHERE seq = 2", "run-1 .* was changed"),
        ("UPDATE results SET started = 0 WHERE seq = 2", "run-1 .* was changed"),
        ("DELETE FROM result_keys WHERE seq = 2", "run-1 .* was changed"),
        ("INSERT INTO result_keys VALUES ('balance', 'job', x'00', 0, 2)", "search index"),
        (f"UPDATE blobs SET data = x'00' {FILE_OF_RUN_1}", "run-1 .* its file data.bin was changed"),
        (f"DELETE FROM blobs {FILE_OF_RUN_1}", "run-1 .* its file data.bin was removed"),
        ("DELETE FROM chains", "record 1 is not part of the chain"),
        (FORGERY.format(4), "record 4 is not part of the chain"),
        (FORGERY.format(0), "record 0 is not part of the chain"),
    ],
)
def test_verification_names_the_first_damage(db, damage, message):
    file_all(db, [result(number, job="J") for number in range(3)])
    assert len(list(verified_results(db))) == 3
    db.executescript(damage)
    with pytest.raises(chain.Broken, match=message):
        list(verified_results(db))
