"""Holds each case to the caps, and keeps the findings."""

import random
import re
import signal
import traceback
from contextlib import contextmanager

CPU_SECONDS, MEMORY = 2, 1 << 30


class TooSlow(BaseException):
    pass


def _too_slow(*_):
    raise TooSlow(f"over {CPU_SECONDS} s")


class Judge:
    def __init__(self, name, seed):
        self.name, self.dice = name, random.Random(f"{seed} {name}")
        self.cases = self.refused = 0
        self.found = set()
        self._latest = b""

    def given(self, data):
        self.cases, self._latest = self.cases + 1, data
        return data

    @contextmanager
    def allowing(self, own_errors):
        previous = signal.signal(signal.SIGPROF, _too_slow)
        outer = signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            yield
        except own_errors:
            self.refused += 1
        except (Exception, TooSlow) as error:
            self.report(error)
        finally:
            signal.setitimer(signal.ITIMER_PROF, *outer)
            signal.signal(signal.SIGPROF, previous)

    def report(self, error):
        """Prints the input, once for each place that an error comes from."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        if (kind := f"{type(error).__name__} at {place.filename}:{place.lineno}") not in self.found:
            self.found.add(kind)
            shortened = re.sub(rb"(..?)\1{20,}", rb"\1\1...", self._latest)[:1500]
            print(f"FOUND in {self.name}: {kind}: {error!s:.200} from {shortened}")

    def __str__(self):
        return f"{self.name}: {self.cases} cases, {self.refused} refusals, {len(self.found)} kinds of foreign error"
