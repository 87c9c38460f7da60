"""The file of URLs, the command, and what Apprise puts on the wire."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anyio
import pytest

from labgate.config import ConfigError, load_mapping
from labgate.delivery.notify.news import Change, News
from labgate.delivery.notify.recipients import Recipient, recipients_of
from labgate.delivery.notify.wording import Message, message_of
from labgate.runtime.attention import Entry
from labgate.service.messages import with_channels_checked
from tests.harness import free_port, labgate
from tests.notify.support import SECRET

URL = f"mailto://gate:{SECRET}@mail.example?to=ada@lab.example"
HOSTILE = "<b>x</b> [y](//z.example) \r\nBcc: eve@lab.example =?utf-8?q?a?= µ \udcff"
MESSAGE = message_of([News(Change.NEW, Entry("run", "bath", 800, HOSTILE, "", HOSTILE), datetime.now(UTC))])


def written(folder, urls, notify="{on-call: {url_file: a.url}}"):
    (folder / "a.url").write_bytes(urls if isinstance(urls, bytes) else urls.encode())
    (folder / "lab.yaml").write_text(f"notify: {notify}")
    return folder / "lab.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    path = written(tmp_path, f"# Büro\r\n\r\n  {URL}\xa0\r\n{URL}".encode(encoding))
    [recipient] = recipients_of(load_mapping(path, {}).notify)["on-call"]
    assert (recipient.url, recipient.place) == (URL, "line 3") and SECRET not in repr(recipient)


@pytest.mark.parametrize(
    ("urls", "notify", "problem"),
    [
        ("# none\n", "", "holds no URL"),
        (f"{URL}\n{SECRET}", "", "a.url:2: Apprise cannot use"),
        (f"nosuch://{SECRET}@mail.example", "", "a.url:1: Apprise cannot use"),
        (f"slack://{SECRET}", "", "a.url:1: Apprise cannot use"),
        (f"{URL}, {URL}", "", "one URL"),
        (f"mailto://gate:{SECRET}@mail.example?to=ada", "", "no valid mail address"),
        (URL, "{a: {url_file: b.url}}", "b.url: cannot be read: No such file"),
        (URL, "{a: {url_file: .}}", "is not a file"),
        (URL, f"{{a: {{url_file: '{URL}'}}}}", "put it in a file"),
        (URL, f"{{a: '{URL}'}}", "put it in a file"),
        (URL, f"'{URL}'", "put it in a file"),
        (URL, f"{{a: {{url: '{URL}'}}}}", "did you mean 'url_file'"),
        (URL, "{a: {url_file: a.url, severity: 1001}}", "notify.a.severity"),
        (URL, "{a: {url_file: a.url, instruments: [oven]}}", "'oven' is no instrument"),
        (URL, "{a/b: {url_file: a.url}}", "a name has"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(tmp_path, caplog, urls, notify, problem):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(ConfigError, match=problem) as caught:
        with_channels_checked(load_mapping(written(tmp_path, urls, *filter(None, [notify])), {}))
    assert SECRET not in str(caught.value)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(ConfigError, match=r"labgate\[notify\]"):
        with_channels_checked(load_mapping(written(tmp_path, URL), {}))


def test_check_and_run_refuse_a_bad_file_and_check_shows_no_url(tmp_path):
    shown = labgate("check", written(tmp_path, URL), "--json")
    assert json.loads(shown.stdout)["notify"]["on-call"]["severity"] == 500 and SECRET not in shown.stdout
    for command in ("check", "run"):
        done = labgate(command, written(tmp_path, ""))
        assert (done.returncode, done.stderr) == (1, f"notify.on-call.url_file: {tmp_path}/a.url: holds no URL\n")


async def test_the_command_tells_how_each_url_fares(tmp_path, mail):
    mail.unknown = {"ben@lab.example"}
    closed = f"json://127.0.0.1:{free_port()}/{SECRET}"
    path = written(tmp_path, f"{mail.url('ada@lab.example,ben@lab.example')}\n{mail.url(password='x')}\n{closed}")
    done = await anyio.to_thread.run_sync(labgate, "notify", "test", "on-call", "-c", path)
    assert sorted(done.stdout.splitlines()) == [
        "on-call, line 1, address 1: sent",
        "on-call, line 1, address 2: not sent: the mail server refused the recipient",
        "on-call, line 2: not sent: the mail server refused the user name or the password",
        "on-call, line 3: not sent: connection refused",
    ]
    assert (done.returncode, done.stderr) == (1, "3 of 4 could not be sent\n")
    assert mail.subjects == ["labgate: test of on-call"]
    assert "did you mean 'on-call'" in labgate("notify", "test", "oncall", "-c", path).stderr


async def test_text_stays_text_in_a_mail(mail):
    for options in ("", "&format=html"):
        assert await Recipient("", mail.url() + options).send(MESSAGE) == ""
    assert r"<b>x</b> [y](//z.example) \r\nBcc: eve@lab.example =?utf-8?q?a?= µ \udcff" in await mail.text(1)
    assert "&lt;b&gt;x" in mail.messages[1].get_body(["html"]).get_content()
    assert mail.subjects == ["labgate: bath: attention needed (run)"] * 2 and not mail.messages[0]["Bcc"]


@pytest.fixture
def web():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.got.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.send_header("Location", "/login")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.status, server.url = [], 200, f"json://127.0.0.1:{server.server_port}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


async def test_text_stays_text_in_markdown_and_a_long_message_is_split(web):
    assert await Recipient("", f"{web.url}?format=markdown").send(MESSAGE) == ""
    assert r"\<b\>x\</b\> \[y\]\(" in web.got.pop()["message"]
    assert await Recipient("", web.url.replace("json:", "mmost:")).send(MESSAGE) == ""
    assert r"\<b\>x\</b\> \[y\](" in web.got.pop()["text"]
    assert await Recipient("", web.url).send(Message("long", "word " * 8000)) == ""
    assert len(web.got) == 2 and sum(each["message"].count("word") for each in web.got) == 8000


@pytest.mark.parametrize("status", [302, 401, 500])
async def test_a_refusal_is_named_by_its_status(web, status):
    web.status = status
    assert await Recipient("", web.url).send(MESSAGE) == f"the server answered with HTTP status {status}"
