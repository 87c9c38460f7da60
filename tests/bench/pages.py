"""The benchmark of streaming balances, while twenty pages are open: ten overviews, and ten of one balance each."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from http.client import HTTPConnection
from itertools import count

from tests.bench.comparing import main
from tests.bench.measuring import measure
from tests.bench.subjects import Gateway, Relay

PAGES, PERIOD, PLOT_EVERY = 20, 0.5, 7


class WatchedGateway(Gateway):
    @contextmanager
    def visited(self, folder):
        """From a process of its own, or the visitors' effort would delay the client that measures."""
        port = json.loads((folder / "lab.yaml").read_text())["web"]["port"]
        code = f"from tests.bench.pages import visit; visit({port})"
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as visitors:
            try:
                visitors.stdout.readline()
                yield
                assert visitors.poll() is None, "a page has failed"
            finally:
                visitors.kill()


def visit(port):
    """Asks as the page's script does."""

    def ask(connection, path):
        connection.request("GET", path, headers={"Labgate-Refresh": "none"})
        with connection.getresponse() as response:
            assert response.read() and response.status == 200

    def keep_open(number):
        connection, path = HTTPConnection("127.0.0.1", port), f"/instruments/b{number // 2}" if number % 2 else "/"
        time.sleep(PERIOD * number / PAGES)
        for turn in count(number):
            ask(connection, path)
            if path != "/" and turn % PLOT_EVERY == 0:
                ask(connection, f"{path}/history?value=CurrentWeight&span=hour")
            time.sleep(PERIOD)

    ask(HTTPConnection("127.0.0.1", port), "/")
    print(flush=True)
    with ThreadPoolExecutor(PAGES) as pages:
        for each in as_completed([pages.submit(keep_open, number) for number in range(PAGES)]):
            print(each.exception(), file=sys.stderr)
            os._exit(1)


if __name__ == "__main__":
    main("tests.bench.pages", __doc__, "balance", measure, (Relay(), WatchedGateway()))
