"""A folder with an importer, and a webhook. Each must get its results: unchanged, at least once, and in order."""

import asyncio
import json
import time
from collections import deque
from contextlib import contextmanager

from tests.delivery.support import Receiver, hook
from tests.faults.promises import open_store

HOOKED = ("pump-0", "analyser-0", "titrator-0", "meter-0")
"""The instruments whose results the webhook gets. The folder gets all."""


class Hook(Receiver):
    """It checks no signature, since it would then refuse a gateway whose clock has stepped."""

    def __init__(self):
        self.fault, self.bodies = None, deque()
        super().__init__()

    def _serve(self, request):
        body, fault = request.rfile.read(length := int(request.headers["content-length"])), self.fault
        if len(body) == length and fault != "error":
            self.bodies.append(body)
        if fault != "lost answer":
            request.send_response(503 if fault else 204)
            request.end_headers()


class Destinations:
    faults, entries = ("error", "lost answer"), ("gateway/delivery/lims", "gateway/delivery/eln")

    def __init__(self, lab, record):
        self._state_dir, self._record, self._folder, self._hook = lab.state, record, lab.folder / "lims", Hook()
        self._folder.mkdir()
        self._hooked = [each for each in HOOKED if each in lab.mapping["instruments"]]
        lab.mapping["deliver"] = {
            "lims": {"folder": str(self._folder), "format": "json"},
            "eln": hook(lab, self._hook, instruments=self._hooked),
        }
        self._got, self._checked = {"folder": {}, "webhook": {}}, 0
        """For each seq, the run id and hash that came, and a hash of the bytes."""

    def close(self):
        self._hook.close()

    @contextmanager
    def out(self, fault):
        away = self._folder.rename(self._folder.with_suffix(".away"))
        self._hook.fault = fault
        try:
            yield
        finally:
            self._hook.fault = None
            away.rename(self._folder)
            self._record.counts[f"outages of the destinations: {fault}"] += 1

    async def check(self, patience):
        """Promise 3. It waits for as long as results keep coming."""
        with open_store(self._state_dir) as db:
            query = "SELECT seq, id, instrument, lower(hex(hash)) FROM results JOIN ledger USING (seq)"
            rows = db.execute(f"{query} WHERE chain = 'results' AND seq > ? ORDER BY seq", [self._checked]).fetchall()
        owed = {"folder": rows, "webhook": [each for each in rows if each[2] in self._hooked]}
        for place, results in owed.items():
            got, deadline = self._got[place], time.monotonic() + patience
            while results and max(got, default=0) < results[-1][0] and time.monotonic() < deadline:
                known = len(got)
                self._collect()
                deadline = time.monotonic() + patience if len(got) > known else deadline
                await asyncio.sleep(0.02)
            self._collect()
            for seq, run_id, _, digest in results:
                self._record.counts[f"results delivered to the {place}"] += 1
                if seq not in got:
                    self._record.breach(3, f"the {place} never got {run_id}")
                elif got[seq][:2] != (run_id, digest):
                    self._record.breach(3, f"the {place} got {run_id} with another id or hash than the store has")
        self._checked = rows[-1][0] if rows else self._checked

    def _collect(self):
        for path in self._folder.glob("[!.]*"):
            taken = path.rename(self._folder.with_suffix(".taken"))
            self._take("folder", json.loads(body := taken.read_bytes()), body)
        while self._hook.bodies:
            body = self._hook.bodies.popleft()
            self._take("webhook", json.loads(body)["data"], body)

    def _take(self, place, result, body):
        got, seq, seen = self._got[place], result["seq"], (result["id"], result["hash"], hash(body))
        if seq in got:
            self._record.counts[f"results that the {place} got again"] += 1
        elif place == "webhook" and seq < next(reversed(got), 0):
            self._record.breach(3, f"the webhook got {seen[0]} out of order")
        if got.setdefault(seq, seen) != seen:
            self._record.breach(3, f"the {place} got {seen[0]} again, and changed")
