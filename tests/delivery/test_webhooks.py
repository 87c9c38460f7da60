"""Webhooks, from the running process to a real HTTP server."""

import json
import os
import random
import signal
import socket
import ssl
import threading
import time
from contextlib import closing, suppress
from itertools import groupby

import anyio
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from labgate.config import load_mapping
from labgate.delivery import webhook
from labgate.delivery.parcels import Parcel, Undelivered
from labgate.store.deliveries import Position
from tests.cli.support import invoke
from tests.delivery.support import (
    QUICK_RETRIES,
    SECRET,
    Receiver,
    attention,
    command,
    entry,
    hook,
    names,
    page,
    state,
    waiting,
)
from tests.harness import eventually
from tests.security import pki
from tests.store.support import result

KILLS = int(os.environ.get("DELIVERY_KILLS", "2"))


async def test_a_weighing_arrives_signed_and_as_the_export_has_it(lab, receiver):
    lab.add("balance").load("12.5", 0)
    lab.mapping["deliver"] = {"eln": hook(lab, receiver, webhook=f"{receiver.url}?token=hush")}
    balance = await lab.serve("balance")
    run_id = await balance.start("Register Weight", samples=["µ-007"])
    (message,) = await eventually(lambda: receiver.taken)

    (record,) = json.loads(command(lab, "results", "export", "--format", "json"))
    assert message == {"type": "result.stored", "timestamp": record["stopped"], "data": record}
    assert receiver.seen[0][:2] == ("/hook?token=hush", run_id)
    assert f"is that of {run_id} (seq 1)" in command(lab, "results", "verify", "--hash", record["hash"])

    shown = [invoke("check", lab.path, *flags).stdout for flags in ([], ["--json"])]
    assert all(receiver.url in each for each in shown)
    shown += [lab.log, command(lab, "deliver", "status"), command(lab, "audit", "export")]
    assert not [each for each in shown if "hush" in each or SECRET[6:] in each]


@pytest.mark.timeout(120 + 10 * KILLS)
async def test_through_kills_and_outages_every_result_arrives_in_order(lab, receiver):
    dice, out = random.Random(17), lab.folder / "out"
    lab.add("balance", period=0.02).load("12.5", 0)
    lab.mapping["deliver"] = {"eln": hook(lab, receiver), "lims": {"folder": "./out", "format": "json"}}

    def unsteady(record):
        time.sleep(dice.uniform(0, 0.1))
        return dice.choice([200, 200, 204, 500, 503]), {}

    receiver.answer = unsteady
    for _ in range(KILLS):
        balance = await lab.serve("balance")
        await balance.run("Register Weight")
        receiver.down()
        await balance.run("Register Weight")
        receiver.up()
        await balance.start("Register Weight")
        await anyio.sleep(dice.uniform(0, 0.5))
        await lab.stop(signal.SIGKILL)
    receiver.answer = lambda record: (204, {})
    await lab.start()

    ids = [each["id"] for each in json.loads(command(lab, "results", "export", "--format", "json"))]
    assert len(ids) == 3 * KILLS
    await eventually(lambda: len(ids) in receiver.seqs(), seconds=60)
    assert [seq for seq, _ in groupby(receiver.seqs())] == list(range(1, len(ids) + 1))
    assert [each for each, _ in groupby(each for _, each, _ in receiver.seen)] == ids
    assert len(set(receiver.seen)) == len(ids), "a repeat has the same id and body"
    assert not receiver.unverified
    await eventually(lambda: names(out), sorted(f"{each}.json" for each in ids).__eq__)
    print(f"{len(ids)} results, {len(receiver.seen)} requests, {len(receiver.taken) - len(ids)} taken twice")


async def test_a_refused_result_is_set_aside_and_holds_up_no_other(lab, receiver):
    refusals = {2: 400, 3: 413, 5: 422}
    receiver.answer = lambda record: (refusals.get(record["seq"], 200), {})
    waiting(lab, map(result, range(1, 7)), eln=hook(lab, receiver))
    await lab.start()
    await eventually(lambda: state(lab, "eln")["seq"] == 6)
    assert receiver.seqs() == [1, 4, 6] and len(receiver.seen) == 6

    await lab.crash_and_restart()
    listed = await entry(lab, "gateway/set-aside/eln", "3 results were set aside. The first is run-2 (seq 2)")
    assert "400 Bad Request" in listed["text"] and listed["means_harm"]
    assert "run-5 (seq 5) is set aside" in command(lab, "deliver", "status")

    del refusals[3], refusals[5]
    assert "eln gets 4 results after seq 2." in command(lab, "deliver", "replay", "eln", "--after", 2)
    await entry(lab, "gateway/set-aside/eln", "1 result was set aside: run-2")
    assert "deliver replay,eln,after 2; it was at 6" in command(lab, "audit", "export")
    command(lab, "ack", "--all")
    assert not attention(lab) and not state(lab, "eln")["set_aside"]


async def test_a_redirect_is_not_followed_and_the_result_waits_with_no_write_to_the_store(lab, receiver):
    receiver.answer = lambda record: (307, {"location": "/elsewhere"})
    lab.patch(QUICK_RETRIES)
    waiting(lab, [result(1), result(2)], eln=hook(lab, receiver), idle={"folder": "out"})
    await lab.start()
    await eventually(lambda: state(lab, "idle")["seq"] == 2)
    behind = await entry(lab, "gateway/delivery/eln", "is behind by 2 results")
    assert "307" in behind["text"] and "no redirect" in behind["text"]
    assert 'labgate_delivery_backlog{destination="eln"} 2.0' in page(lab, "metrics")
    assert json.loads(page(lab, "healthz"))["status"] == "degraded"
    assert "no redirect" in state(lab, "eln")["trouble"]
    wal, attempts = lab.state / "labgate.sqlite-wal", len(receiver.seen)
    before = wal.read_bytes()
    await eventually(lambda: len(receiver.seen) >= attempts + 2, seconds=30)
    assert wal.read_bytes() == before

    receiver.answer = lambda record: (200, {})
    await eventually(receiver.seqs, [1, 2].__eq__, 20)
    assert {path for path, _, _ in receiver.seen} == {"/hook"}
    await eventually(lambda: not attention(lab))
    await eventually(lambda: 'labgate_delivery_backlog{destination="eln"} 0.0' in page(lab, "metrics"))


async def test_tls_is_checked_against_the_sites_authority(lab, send):
    site, stranger = pki.authority("site"), pki.authority("stranger", pki.key("stranger"))
    server = pki.application("eln", by=site, hosts=["localhost"])
    key = lab.folder / "server.key"
    key.write_bytes(server.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pki.save(lab.folder / "server.pem", server), key)
    pki.save(lab.folder / "site.der", site)
    pki.save(lab.folder / "stranger.pem", stranger)
    with closing(Receiver(tls)) as receiver:
        misnamed = {"ca_file": "site.der", "webhook": f"https://127.0.0.1:{receiver.port}/"}
        for keys in ({}, {"ca_file": "stranger.pem"}, misnamed):
            with pytest.raises(Undelivered, match="is not trusted"):
                send(**{"webhook": receiver.url} | keys)
        assert send(webhook=receiver.url, ca_file="site.der") == {} and len(receiver.seen) == 1


@pytest.fixture
def send(lab, receiver):
    def sending(**keys):
        lab.mapping["deliver"] = {"eln": hook(lab, receiver) | keys}
        config = load_mapping(lab.write(), {}).deliver["eln"]
        target = webhook.Webhook(config.webhook, config)
        target.find(Position(0))
        return target.send([Parcel(result(1), "00")])

    return sending


@pytest.mark.parametrize(
    ("status", "retry_after", "wait"),
    [(401, "", 0), (404, "", 0), (410, "", 0), (429, "7", 7), (503, "9" * 30, 3600), (500, "soon", 0), (304, "", 0)],
)
async def test_any_other_answer_is_tried_again(send, receiver, status, retry_after, wait):
    receiver.answer = lambda record: (status, {"retry-after": retry_after})
    with pytest.raises(Undelivered, match=str(status)) as caught:
        send()
    assert caught.value.wait == wait


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_each_secret_of_a_file_signs_however_it_was_saved(send, receiver, lab, encoding):
    (lab.folder / "two.secret").write_text(f"\r\n# new\r\nwhsec_{'A' * 43}=\r\n {SECRET} \r\n\r\n", encoding)
    assert send(secret_file="two.secret") == {} and receiver.taken


async def test_a_receiver_that_drips_is_cut_off(send, monkeypatch):
    monkeypatch.setattr(webhook, "TIMEOUT", 0.3)

    def drip():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 200 OK\r\nx: ")
            while connection.send(b"x"):
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, daemon=True).start()
        with pytest.raises(Undelivered, match="did not answer within"):
            send(webhook=f"http://127.0.0.1:{listener.getsockname()[1]}/")
