"""The invented cycler. It shares no code with its driver."""

from labgate.sdk.simulation import Simulator, control


class CyclerSimulator(Simulator):
    def __init__(self):
        super().__init__()
        self.activity, self.alarm = "I", ""
        self.steps, self.step_number, self.elapsed = [], 0, 0.0
        self.celsius, self.starts = 20, 0

    @property
    def orders(self):
        """What it has heard, but for questions and arguments."""
        with self.lock:
            return [each.split()[0] for each in self.heard if each != "?"]

    @control
    def finish_step(self):
        """Let the present step's time run out."""
        self._enter(self.step_number + 1)

    @control
    def press_start(self):
        """Run the panel's own program."""
        self._start([(37, 600)])

    @control
    def open_lid(self):
        """End the program with an alarm."""
        self.activity, self.alarm = "I", "the lid was opened"

    def answer(self, command):
        word, _, argument = command.partition(" ")
        if word == "?":
            self.send(f"{self.activity} {self.step_number} {self.celsius}.050 {self.starts} {self.alarm}")
            self.alarm = ""
        elif word == "GO" and self.activity == "I":
            data = bytes.fromhex(argument)
            self._start([(data[at], int.from_bytes(data[at + 1 : at + 3])) for at in range(0, len(data), 3)])
            self.send("OK")
        elif (word, self.activity) in (("STOP", "R"), ("STOP", "P"), ("HOLD", "R"), ("CONT", "P")):
            self.activity = {"STOP": "I", "HOLD": "P", "CONT": "R"}[word]
            self.send("OK")
        else:
            self.send("NO")

    def tick(self, seconds):
        if self.activity == "R":
            self.elapsed += seconds
            if self.elapsed >= self.steps[self.step_number - 1][1]:
                self.finish_step()

    def _start(self, steps):
        self.steps, self.activity, self.starts = steps, "R", self.starts + 1
        self._enter(1)

    def _enter(self, number):
        if number > len(self.steps):
            self.activity = "I"
        else:
            self.step_number, self.elapsed, self.celsius = number, 0.0, self.steps[number - 1][0]
