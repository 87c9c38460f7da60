"""Stands between a cable and its simulator, where it records what passes and does the damage."""

import asyncio
import itertools
import random
import re
import time
from collections import deque

from labgate.sdk.simulation.cables import Cable, PtyCable, TcpCable

MOVE_EVERY, LATE_BY, HITCH = 0.3, 1.6, 0.5
BRISK = 0.04
"""Steps that keep taking longer show a machine so busy that a poll of many exchanges may miss its time."""
NOISE = b"\x00\x7f\xfe\xff~"
"""No digit: without a checksum, nothing could tell one from the instrument's own."""


class FolderCable(Cable):
    """Each output is a file. While it is unplugged, the folder is missing."""

    def __init__(self, path, *simulators):
        super().__init__(*simulators)
        self._path, self._away, self._numbers = path, path.with_suffix(".away"), itertools.count()
        self.link = f"folder://{path}"
        self._away.mkdir()

    def _open(self):
        self._away.rename(self._path)

    def _close(self):
        self._path.rename(self._away)

    def _receive(self):
        time.sleep(0.01)
        return b""

    def _send(self, data):
        (part := self._path / ".part").write_bytes(data)
        part.rename(self._path / f"{next(self._numbers):06}.txt")


class Wire:
    """`fault` is None, `silence`, `noise`, `late`, `split`, `repeat` or `copy`."""

    def __init__(self, name, instrument, record, seed):
        self.name, self.instrument, self.fault, self.cable = name, instrument, None, None
        self.numbers = itertools.count(1)
        self.served_as, self.in_use = name, asyncio.Lock()
        """The entry that may show its values, and what a client holds while it works with it."""
        self.longest_gap, self._sound_at = 0.0, time.monotonic()
        """The longest time between two outputs that nothing has damaged."""
        self._record, self._random = record, random.Random(f"{seed} {name}")
        self._moves, self._moved_at, self._lag = 0, 0.0, 0.0
        self._dead_peer, self._last_output = None, b""
        self._on_the_way = deque()

    def connect(self, folder, bus):
        """`bus` is the cable that it shares, or None. Returns the mapping's `link`."""
        if bus:
            bus.simulators += (self,)
        is_tcp = self.instrument.link in ("tcp", "modbus")
        kind = FolderCable if self.instrument.link == "folder" else PtyCable
        self.cable = bus or (TcpCable(0, self) if is_tcp else kind(folder / self.name, self))
        self.cable.plug()
        return self.cable.link.replace("tcp://", f"{self.instrument.link}://")

    def go_half_open(self):
        """The present connection carries nothing more and is never closed. A new one works."""
        self._dead_peer = self.cable._peer

    def step(self, received, seconds):
        now, simulator = time.monotonic(), self.instrument.simulator
        self._lag = min(max(0, self._lag + seconds - BRISK), HITCH)
        if seconds > HITCH or self._lag > HITCH / 2:
            self._record.note_delay("hitch" if seconds > HITCH else "lag", now - seconds, now)
        is_cut = self.fault == "silence" or (self._dead_peer is not None and self._dead_peer is self.cable._peer)
        with simulator.lock:
            if now - self._moved_at > MOVE_EVERY:
                self._moves, self._moved_at = self._moves + 1, now
                self.instrument.move(self._moves)
            received = b"" if is_cut else received
            self.instrument.attend(received)
            before = {*self.instrument.truths(b"")}
            output = simulator.step(received, seconds)
            truths = before.union(self.instrument.truths(output))
            while simulator.heard:
                if not re.fullmatch(self.instrument.queries, command := simulator.heard.popleft()):
                    self._record.heard.append((self.name, command, now))
        if output and not is_cut:
            for value in truths:
                (times := self._record.sent[self.served_as, round(float(value), 6)]).append(now)
                if self.instrument.prints and len(times) == 1:
                    self._record.printed[self.name, float(value)] = now
            if not self.fault:
                self.longest_gap, self._sound_at = max(self.longest_gap, now - self._sound_at), now
            self._on_the_way.extend((now + delay, piece) for delay, piece in self._damage(output))
            self._last_output = output
        due = b""
        while self._on_the_way and self._on_the_way[0][0] <= now:
            due += self._on_the_way.popleft()[1]
        return b"" if is_cut else due

    def _damage(self, output):
        """Pieces, each with its delay. They keep their order."""
        place = self._random.randrange(len(output))
        head, tail = output[:place], output[place:]
        match self.fault:
            case "noise" if (digit := re.search(self.instrument.tender_digit, output)) and place % 3 == 0:
                return [(0, output[: digit.end() - 1] + bytes([digit[0][-1] ^ 1]) + output[digit.end() :])]
            case "noise" if self.instrument.has_checksum:
                return [(0, head + bytes([tail[0] ^ 1 << self._random.randrange(8)]) + tail[1:])]
            case "noise":
                return [(0, head + bytes(self._random.choices(NOISE, k=self._random.randint(1, 4))) + tail)]
            case "late":
                return [(LATE_BY, output)]
            case "split":
                return [(0, head), (self._random.uniform(0.01, 0.08), tail)]
            case "repeat":
                return [(0, output), (self._random.choice((0, 0.02, 0.2)), output)]
            case "copy" if self._random.random() < 0.5:  # The last reply comes again, just after the next request.
                self._record.counts["replies that came again"] += 1
                return [(0, self._last_output), (self._random.choice((0, 0.02, 0.05)), output)]
        return [(0, output)]
