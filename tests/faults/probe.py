"""Steps a gateway's wall clock, slows its store, and measures what it uses. Its other end is in `inside/`."""

import mmap
import signal
import time
from pathlib import Path
from statistics import median

import psutil

from tests.harness import eventually

GROWTH = {"resident MB": 10, "descriptors": 4, "threads": 4, "tasks": 8}
"""What counts as flat, from the median of the first third of the samples to that of the last."""
_OFFSET, _TASKS, _COMMIT = range(3)


class Probe:
    """Make it before the lab starts."""

    def __init__(self, lab):
        self._lab, path = lab, lab.folder / "probe"
        self._looked_at, self._waited = time.monotonic(), 0.0
        path.write_bytes(bytes(24))
        with path.open("r+b") as file:
            self._shared = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
        lab.environment |= {"PYTHONPATH": str(Path(__file__).with_name("inside")), "FAULTS_PROBE": str(path)}

    @property
    def offset(self):
        """Seconds by which the gateway's clock is ahead. It outlasts a restart."""
        return self._shared[_OFFSET]

    def step_clock(self, seconds):
        self._shared[_OFFSET] += seconds

    def slow_commits(self, seconds):
        """Each takes this long from now on, also after a restart."""
        self._shared[_COMMIT] = seconds

    def starved_since(self):
        """The time of the last look, if the event loop has spent a third of the time since then waiting for a CPU."""
        since, before = self._looked_at, self._waited
        self._waited = int(Path(f"/proc/{self._lab.process.pid}/schedstat").read_text().split()[1]) / 1e9
        self._looked_at = time.monotonic()
        return since if self._waited - before > max(0.1, (self._looked_at - since) / 3) else None

    async def usage(self):
        self._shared[_TASKS] = 0
        self._lab.process.send_signal(signal.SIGUSR1)
        tasks, process = await eventually(lambda: self._shared[_TASKS]), psutil.Process(self._lab.process.pid)
        found = process.memory_info().rss / 2**20, process.num_fds(), process.num_threads(), tasks
        return dict(zip(GROWTH, found, strict=True))


def trend(samples, name):
    """The medians of the first and the last third."""
    series, third = [each[name] for each in samples], max(len(samples) // 3, 1)
    return median(series[:third]), median(series[-third:])


def growing(samples):
    trends = {name: trend(samples, name) for name in GROWTH}
    return [name for name, (first, last) in trends.items() if last - first > GROWTH[name]]
