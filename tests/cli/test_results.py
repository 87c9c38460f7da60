"""`labgate results export` and `labgate results verify`."""

import csv
import io
import json
import os
import resource
import sqlite3
import subprocess
from contextlib import closing
from decimal import Decimal

import pytest

from labgate.store.records import Variable
from tests.cli.support import complaint
from tests.harness import LABGATE, labgate
from tests.store.support import fill, result

DIGITS = "-12345678901234567890.0000100"


@pytest.fixture
def site(tmp_path):
    """A mapping, whose store is in `state` beside it."""
    path = tmp_path / "lab.yaml"
    path.write_text("state_dir: state\ninstruments: {balance: {driver: mt-sics, link: /dev/absent}}\n")
    return path


def succeeding(command, mapping, *arguments, **options):
    done = labgate("results", command, "-c", mapping, *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def failing(command, mapping, *arguments):
    return complaint("results", command, "-c", mapping, *arguments)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def alter(site, statement):
    with closing(sqlite3.connect(site.with_name("state") / "labgate.sqlite")) as db, db:
        db.execute(statement)


async def test_export_and_verify_work_beside_the_running_service(lab):
    lab.add("balance").load("12.5", 0)
    balance = await lab.serve("balance")
    run_id = await balance.start("Register Weight", {"Lot": "7"}, "J", "T", ["007"])
    served = await balance.result(run_id)

    (row,) = rows_of(succeeding("export", lab.path))
    assert (row["run_id"], row["samples"], row["Outcome"]) == (run_id, "007", "completed")
    assert row["Sample Weight (g)"] == "12.5000"
    assert "ASM" not in row

    succeeding("export", lab.path, "--format", "files", "-o", lab.folder / "out")
    files = {each.name: each.read_bytes() for each in (lab.folder / "out" / "balance" / run_id).iterdir()}
    assert json.loads(files.pop("result.json"))["properties"] == [{"key": "Lot", "value": "7"}]
    assert files == {name: await served.download(f"FileSet/{name}") for name in await served.members("FileSet")}

    assert succeeding("verify", lab.path).startswith("1 result is intact.\nThe chain ends in ")
    await balance.run("Register Weight")


def test_text_stays_text_and_numbers_keep_every_digit(site):
    formulas = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "\n=1"]
    texts = [*formulas, "007", 'a,"b"\r\nc', "nul\0 größe", "\udcff"]
    group = Variable("Group", members=(Variable("Mass", Decimal(DIGITS), unit="g"), Variable("ASM", text="nested")))
    filed = [result(number, job=text, more={"Note": text}) for number, text in enumerate(texts)]
    fill(site.with_name("state"), [*filed, result(99, variables=[group], job="J", more={"job": "the driver's"})])

    succeeding("export", site, "-o", site.with_name("all.csv"))
    *rows, last = rows_of(site.with_name("all.csv").read_bytes().decode())
    expected = [*(f"'{each}" for each in formulas), *texts[-4:-1], "\\udcff"]
    assert [row["job"] for row in rows] == [row["Note"] for row in rows] == expected
    assert (last["Group/Mass (g)"], last["Group/ASM"], rows[0]["Group/Mass (g)"]) == (DIGITS, "nested", "")
    assert (last["job"], last["job_"]) == ("J", "the driver's")

    succeeding("export", site, "-o", site.with_name("all.json"))
    *records, last = json.loads(site.with_name("all.json").read_text())
    assert [each["job"] for each in records] == texts
    assert last["variables"][-1]["members"][0]["number"] == DIGITS


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        (["--instrument", "retired"], [3]),
        (["--sample", "B"], [0, 2]),
        (["--job", "J", "--task", "T"], [1, 3]),
        (["--since", "2020-03-02T12:01Z", "--until", "2020-03-02T14:02"], [1, 2]),
        (["--sample", "nothing"], []),
    ],
)
def test_filters(site, filters, expected):
    filed = [
        result(0, job="J", samples=["A", "B"]),
        result(1, job="J", task="T"),
        result(2, task="T", samples=["B"]),
        result(3, "retired", job="J", task="T"),
    ]
    fill(site.with_name("state"), filed)
    records = json.loads(succeeding("export", site, "--format", "json", *filters, env=os.environ | {"TZ": "EET-2"}))
    assert [each["id"] for each in records] == [f"run-{number}" for number in expected]


def test_a_folder_export_stays_in_its_folder_and_loses_no_file(site):
    fill(site.with_name("state"), [result(0)], name="../up")
    fill(site.with_name("state"), [result(1, "..")], name="result.json")
    out = site.with_name("out")
    succeeding("export", site, "--format", "files", "-o", out)
    assert sorted(str(each.relative_to(out)) for each in out.rglob("*") if each.is_file()) == [
        "%2E%2E/run-1/result.json",
        "%2E%2E/run-1/result.json_",
        "balance/run-0/..%2Fup",
        "balance/run-0/result.json",
    ]


def test_an_output_that_is_a_link_is_written_through(site):
    fill(site.with_name("state"), [result(0)])
    link, target = site.with_name("latest.csv"), site.with_name("march.csv")
    link.symlink_to(target)
    succeeding("export", site, "-o", link)
    assert link.is_symlink()
    assert len(rows_of(target.read_text())) == 1


def test_a_mistake_gets_one_message_and_spoils_no_file(site):
    assert "there is no store" in failing("export", site)
    fill(site.with_name("state"), [result(0), result(1)])
    assert "balance" in failing("export", site, "--instrument", "balanse")
    assert "needs --output" in failing("export", site, "--format", "files")
    assert "cannot write" in failing("export", site, "-o", site.with_name("x" * 300))
    link = site.with_name("link.csv")
    link.symlink_to(site.with_name("state") / "labgate.sqlite")
    assert "looks like a store" in failing("export", site, "-o", link)

    earlier = site.with_name("earlier.json")
    earlier.write_text("[]")
    alter(site, "UPDATE results SET body = '{' WHERE seq = 2")
    assert "damaged" in failing("export", site, "-o", earlier)
    assert [each.read_text() for each in site.parent.glob("*earlier*")] == ["[]"]


def test_a_full_disk_behind_standard_output_is_told(site):
    fill(site.with_name("state"), [result(0)])
    limit = 2**20
    site.with_name("out.csv").write_bytes(bytes(limit))
    with site.with_name("out.csv").open("ab") as output:
        done = subprocess.run(
            [LABGATE, "results", "export", "-c", site],
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        )
    assert (done.returncode, done.stderr) == (1, "cannot write to standard output: File too large\n")


def test_verify_names_the_first_result_that_was_changed_or_removed(site):
    fill(site.with_name("state"), [result(number) for number in range(3)])
    assert succeeding("verify", site).startswith("3 results are intact.")
    alter(site, "DELETE FROM results WHERE id = 'run-2'")
    assert "run-2 (record 3) was removed" in failing("verify", site)
    alter(site, "UPDATE blobs SET data = x'00' WHERE id = 2")
    assert "run-1 (record 2): its file data.bin was changed" in failing("verify", site)
    alter(site, "UPDATE results SET body = replace(body, 'anonymous', 'operator')")
    assert "run-0 (record 1) was changed" in failing("verify", site)
