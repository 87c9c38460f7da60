from collections import Counter

from labgate.sdk.simulation import Simulator


class ReactorSimulator(Simulator):
    """Nothing moves by itself but the watchdog. Faults are set by the whole command."""

    def __init__(self):
        super().__init__()
        self.values = {"ID": "R1", "T": "21.50", "SP": "20.0", "HEAT": "0", "MAX": "180", "ALARM": ""}
        self.values |= {"RPM": "0", "VALVE": "0", "P": "1013.25", "LID": "0", "LEVEL": "1"}
        self.refuses, self.pretends = set(), set()
        self.misses = Counter()
        """So many times, it neither acts nor answers."""
        self.swallows = set()
        """It acts, and the reply is lost."""
        self.slow = {}
        """Seconds until the reply."""
        self._fed_at = None

    @property
    def orders(self):
        with self.lock:
            return [each for each in self.heard if "=" in each and not each.startswith("DOG")]

    def answer(self, command):
        self.delay = self.slow.get(command, 0)
        name, _, value = command.rstrip("?").partition("=")
        if self.misses[command] > 0:
            self.misses[command] -= 1
        elif not value:
            keys = ("T", "SP", "HEAT", "MAX", "ALARM") if name == "T" else (name,)
            self.send(" ".join([name, *(self.values[key] for key in keys)]).strip())
        elif command in self.refuses:
            self.send("NO")
        else:
            if command not in self.pretends:
                self.values[name] = value
            if name == "DOG":
                self._fed_at = self.clock
            if command not in self.swallows:
                self.send("OK")

    def tick(self, seconds):
        if self._fed_at is not None and self.clock - self._fed_at > int(self.values["DOG"]):
            self.values["HEAT"] = "0"
