"""A receiver of webhooks, and short ways to what the tests of delivery ask."""

import base64
import csv
import io
import json
import signal
import threading
import urllib.request
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

from tests.cli.support import invoke
from tests.harness import eventually
from tests.store.support import fill

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
QUICK_RETRIES = "from labgate.delivery import courier\ncourier.LONGEST_PAUSE = 0.25"


class Receiver:
    """Verifies each request with the standard's own package. `answer` gets a record, and gives status and headers."""

    def __init__(self, tls=None):
        self.answer = lambda record: (204, {})
        self.seen, self.taken, self.unverified = [], [], []
        self.released = threading.Event()
        self.port, self._tls, self._server = 0, tls, None
        self.up()

    @property
    def url(self):
        return f"https://localhost:{self.port}/hook" if self._tls else f"http://127.0.0.1:{self.port}/hook"

    def seqs(self):
        return [each["data"]["seq"] for each in self.taken]

    def up(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                with suppress(OSError):
                    receiver._serve(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None  # A gateway that is killed leaves half a request.
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def down(self):
        self._server.shutdown()
        self._server.server_close()

    def close(self):
        self.released.set()
        self.down()

    def _serve(self, request):
        body = request.rfile.read(length := int(request.headers["content-length"]))
        if len(body) < length:
            return
        try:
            message = Webhook(SECRET).verify(body, dict(request.headers))
        except WebhookVerificationError:
            self.unverified.append(body)
            status, headers = 401, {}
        else:
            self.seen.append((request.path, request.headers["webhook-id"], body))
            status, headers = self.answer(message["data"])
            if status < 300:
                self.taken.append(message)
        request.send_response(status)
        for name, value in headers.items():
            request.send_header(name, value)
        request.end_headers()


def hook(lab, receiver, **keys):
    (lab.folder / "hook.secret").write_text(SECRET + "\n")
    return {"webhook": receiver.url, "secret_file": "./hook.secret", **keys}


def command(lab, *arguments):
    done = invoke(*arguments, "-c", lab.write())
    assert done.exit_code == 0, done.stderr
    return done.stdout


def waiting(lab, filed, **destinations):
    """These results wait for these destinations when the gateway starts."""
    fill(lab.state, filed)
    lab.mapping["deliver"] = destinations
    for name in destinations:
        command(lab, "deliver", "replay", name, "--after", 0)


def page(lab, path):
    with urllib.request.urlopen(lab.page + path, timeout=30) as reply:
        return reply.read().decode()


def attention(lab):
    return {each["id"]: each for each in json.loads(page(lab, "status.json"))["attention"]}


async def entry(lab, name, words="", seconds=20):
    return await eventually(lambda: attention(lab).get(name), lambda it: it and words in it["text"], seconds)


def state(lab, name):
    destinations = json.loads(command(lab, "deliver", "status", "--json"))["destinations"]
    return next(each for each in destinations if each["name"] == name)


async def reload(lab):
    before = lab.log.count("reloaded: ")
    lab.write()
    lab.process.send_signal(signal.SIGHUP)
    await eventually(lambda: lab.log.count("reloaded: ") > before)


def names(folder):
    return sorted(each.name for each in folder.iterdir()) if folder.exists() else []


async def holds(folder, *expected):
    await eventually(lambda: names(folder), sorted(expected).__eq__, 20)


def row_of(path):
    (row,) = csv.DictReader(io.StringIO(path.read_bytes().decode(), newline=""))
    return row
