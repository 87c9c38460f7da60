"""Promise 6: whatever is wrong is in the attention list, and nothing else is."""

import asyncio
import time

from tests.faults.promises import open_store
from tests.faults.record import GOOD

DEAD_PROBE = 8
"""After a gap this long, a value may have been missing for the 10 s that raise its alarm."""
_FAILED_RECORDS = """
    SELECT instrument, max(seq) FROM results WHERE seq > ? AND body ->> 'outcome' = 'failed' AND (
        body ->> '$.start.template.id' = 'Local'
        OR body ->> '$.start.template.id' = 'Measure' AND body -> 'files' LIKE '%record.txt%'
    ) GROUP BY instrument
"""


class Attention:
    def __init__(self, page, state_dir, wires, record):
        self._page, self._state_dir, self._wires, self._record = page, state_dir, wires, record
        self._past = {}
        """What waits to be acknowledged: for each id, whether it must be listed, or only may be."""
        self._seq_before = self._seq_after = 0
        """The last result before and after the latest acknowledgements."""
        self._looking, self._listed, self._looked_at = asyncio.Lock(), None, 0.0

    def note(self, entry, is_sure):
        self._past[entry] = is_sure or self._past.get(entry, False)

    async def expect(self, ids, patience, **fields):
        """For a trouble that lasts until this returns. The time for which the gateway is down does not count."""
        missing, waited = set(ids), 0.0
        while missing and waited < patience:
            began = time.monotonic()
            if (listed := await self._look()) is not None:
                missing -= {name for name, entry in listed.items() if fields.items() <= entry.items()}
                waited += min(time.monotonic() - began, 1)
        self._record.counts["troubles looked for in the attention list"] += len(ids)
        for each in missing:
            self._record.breach(6, f"the attention list lacks {each}")

    async def check(self, desks, patience):
        """A load that is too heavy comes and goes, so only a difference that lasts is a breach."""
        wrong, deadline = None, time.monotonic() + patience
        while wrong != set() and time.monotonic() < deadline:
            listed, expected = await self._look(), await self._expected(desks)
            assert listed is not None, "the page does not answer"
            now = {name for name, is_sure in expected.items() if is_sure} - {*listed} | {*listed} - {*expected}
            wrong = now if wrong is None else wrong & now
        for name in wrong:
            what = f"has {name} for no cause: {listed[name]['text']}" if name in listed else f"lacks {name}"
            self._record.breach(6, f"the attention list {what}")
        for name in {*listed} & {*expected}:
            self._record.counts[f"entries rightly in the attention list after a step: {listed[name]['kind']}"] += 1

    async def acknowledge(self):
        before, ids = self._last_seq(), {*self._past, *self._failed_records()}
        for name in ids & {*await self._page.attention()}:
            status = await self._page.send(
                {"ticket": await self._page.ticket(), "action": "acknowledge", "entry": name}
            )
            if status != GOOD:
                self._record.breach(6, f"{name} cannot be acknowledged: {status}")
        self._past, self._seq_before, self._seq_after = {}, before, self._last_seq()

    async def _look(self):
        """A list from after this call. Those who wait at the same time share one."""
        asked = time.monotonic()
        async with self._looking:
            if self._looked_at < asked:
                await asyncio.sleep(max(self._looked_at + 0.2 - asked, 0))
                began = time.monotonic()
                self._listed, self._looked_at = await self._page.attention(), began
            return self._listed

    async def _expected(self, desks):
        for wire in self._wires:
            if "alarms" in wire.instrument.entry and wire.longest_gap > DEAD_PROBE:
                self.note(f"{wire.name}/alarm/Temperature", is_sure=False)
            wire.longest_gap = 0
        states = await asyncio.gather(*(each.state() for each in desks.values()))
        runs = {f"{name}/run": True for name, state in zip(desks, states, strict=True) if state == "Aborted"}
        return self._past | self._failed_records() | runs

    def _failed_records(self):
        printers = {each.name for each in self._wires if each.instrument.prints}
        with open_store(self._state_dir) as db:
            found = db.execute(_FAILED_RECORDS, [self._seq_before]).fetchall()
        return {f"{name}/printout": seq > self._seq_after for name, seq in found if name in printers}

    def _last_seq(self):
        with open_store(self._state_dir) as db:
            return db.execute("SELECT coalesce(max(seq), 0) FROM results").fetchone()[0]
