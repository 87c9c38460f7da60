"""Who is answered, and what the page's own troubles do."""

import json
import signal
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from starlette.requests import HTTPConnection

from labgate.config.mapping import WebConfig
from labgate.web.server import MAX_CONNECTIONS
from labgate.web.source import Site
from labgate.web.visitors import visitor_of
from tests.store.support import fill, result
from tests.web.support import get, page_on, status


def mapping_for(folder, **web):
    (folder / "lab.yaml").write_text(json.dumps({"state_dir": ".", "web": {"port": 0} | web}))
    return folder / "lab.yaml"


async def test_only_our_names_and_only_reading(tmp_path):
    handler = signal.getsignal(signal.SIGTERM)
    async with page_on(tmp_path, hostnames=["Lab.example", "rooted.example.", "büro.example"]) as page:
        for host in ("rooted.example", "xn--bro-hoa.example"):
            assert (await get(page, "/healthz", Host=host)).status == 200
        for host in ("localhost:1", "LOCALHOST.", "[::1]:8480", "192.0.2.1", "lab.example:80", socket.gethostname()):
            assert (await get(page, "/healthz", Host=host)).status == 200
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80", "", "a@localhost"):
            reply = await get(page, "/", Host=host)
            assert reply.status == 400 and "web.hostnames" in reply.text
        for method in ("POST", "PUT", "DELETE"):
            assert (await get(page, "/", method)).status == 405
        reply = await get(page, "/")
        assert "default-src 'self'" in reply.headers["Content-Security-Policy"] and "Insecure" not in reply.text
        assert signal.getsignal(signal.SIGTERM) is handler


@pytest.mark.parametrize(
    ("peer", "host", "may"),
    [
        ("127.0.0.1", "localhost:8480", True),
        ("::1", "[::1]:8480", True),
        ("::ffff:127.0.0.1", "127.0.0.1", True),
        ("192.0.2.1", "localhost", False),
        ("127.0.0.1", "lab.example", False),
    ],
)
def test_records_stay_on_this_machine(peer, host, may):
    request = HTTPConnection({"type": "http", "client": (peer, 1), "headers": [(b"host", host.encode())]})
    assert visitor_of(request, Site(WebConfig(), *[None] * 6)).sees_records is may
    assert visitor_of(request, Site(WebConfig(share_records=True), *[None] * 6)).sees_records


@pytest.mark.parametrize(("shared", "code"), [(False, 403), (True, 200)])
async def test_results_pass_a_proxy_only_if_shared(tmp_path, shared, code):
    fill(tmp_path, [result(1)])
    async with page_on(tmp_path, share_records=shared) as page:
        for path in ("/results", "/results/balance/run-1", "/results/balance/run-1/0"):
            assert (await get(page, path, X_Forwarded_For="192.0.2.1")).status == code


async def test_a_taken_port_is_logged_and_status_tells_of_it(tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as other:
        async with page_on(tmp_path, port=other.getsockname()[1]):
            told = await status(mapping_for(tmp_path))
    assert "already in use): change web.port" in caplog.text
    assert told.exit_code == 3 and "is running, but" in told.stderr and "change web.port" in told.stderr


async def test_status_without_a_service(tmp_path):
    told = await status(mapping_for(tmp_path), "--json")
    assert told.exit_code == 3 and "labgate run" in told.stderr and json.loads(told.stdout)["healthy"] is False


async def test_status_goes_by_the_mapping_if_the_state_folder_is_private(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr("labgate.cli.commands.status.look_up", refuse)
    async with page_on(tmp_path) as page:
        assert (await status(mapping_for(tmp_path, port=urlsplit(page).port))).exit_code == 0
        assert "only a user who can read" in (await status(mapping_for(tmp_path))).stderr


async def test_a_bug_is_logged_once_and_the_page_goes_on(tmp_path, caplog):
    listed = [None]
    async with page_on(tmp_path, lambda: listed) as page:
        assert [(await get(page, "/")).status for _ in range(3)] == [500] * 3
        listed = []
        assert (await get(page, "/")).status == 200
    assert len([each for each in caplog.records if each.exc_info]) == 1


async def test_idle_connections_make_room(tmp_path):
    async with page_on(tmp_path) as page:
        with ExitStack() as stack:
            idle = []
            for _ in range(MAX_CONNECTIONS + 1):
                idle.append(stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(page).port), 10)))
                assert (await get(page, "/healthz")).status == 200
            assert idle[0].recv(1) == b""
