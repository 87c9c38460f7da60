"""A Pump 11 Elite on its Quick Start screen, with a 10 ml syringe."""

import re

from labgate.sdk import Setup
from labgate.sdk.simulation import Simulator, control

FEMTOLITRES = {"m": 1e12, "u": 1e9, "n": 1e6, "p": 1e3}
SECONDS = {"h": 3600, "m": 60, "s": 1}
SYRINGE, FASTEST, SLOWEST = 10e12, 26e12 / 60, 25e6 / 60


class EliteSimulator(Simulator):
    command_end = b"\r"

    def __init__(self) -> None:
        super().__init__()
        self.address, self.polls, self.prompt = 0, False, ":"
        self.rate, self.volume = 1e12 / 60, 0.0
        self.target: float | None = None

    def match(self, setup: Setup) -> None:
        self.address = setup.address or 0

    def guarded_settings(self) -> dict[str, object]:
        return {"rate": self.rate, "target": self.target, "state": self.prompt}

    @control
    def stall(self) -> None:
        """Block the pusher."""
        self._halt("*")

    def tick(self, seconds: float) -> None:
        if self.prompt == ">":
            self.volume += self.rate * seconds
            if self.target is not None and self.volume >= self.target:
                self.volume = self.target
                self._halt("T*")

    def answer(self, command: str) -> None:
        words = command.lstrip("0123456789")
        if int(command.removesuffix(words)[:9] or 0) == self.address:
            self._reply(*self._obey(words.lower().split()))

    def _obey(self, words: list[str]) -> list[str]:
        match words:
            case ["ver"]:
                return [" 11 Elite 3.0.4"]
            case ["diameter"]:
                return ["14.4270 mm"]
            case ["irate"]:
                return [f"{_shown(self.rate * 60)}/min"]
            case ["ivolume"]:
                return [_shown(self.volume)]
            case ["status"]:
                runs, stall, target = self.prompt == ">", self.prompt == "*", self.prompt == "T*"
                return [f"{self.rate * runs:.0f} 0 {self.volume:.0f} {'iI'[runs]}.{'.S'[stall]}.I{'.T'[target]}"]
            case ["irate" | "tvolume" as name, number, unit]:
                return self._set(name, number, unit)
            case ["poll", "on" | "off" as state]:
                self.polls = state == "on"
            case ["irun"]:
                self.prompt = ">"
            case ["stop" | "stp"]:
                self.prompt = ":"
            case ["cvolume"]:
                self.volume = 0
            case ["ctvolume"]:
                self.target = None
            case [] | ["nvram", "off"]:
                pass
            case _:
                return ["Command error:", "   Unknown command"]
        return []

    def _set(self, name: str, number: str, unit: str) -> list[str]:
        if re.fullmatch(r"[0-9]+\.?[0-9]* [munp]" + "/[hms]" * (name == "irate"), f"{number} {unit}"):
            amount = float(number) * FEMTOLITRES[unit[0]]
            if name == "tvolume" and amount <= SYRINGE:
                self.target = amount
                return []
            if name == "irate" and SLOWEST <= (rate := amount / SECONDS[unit[-1]]) <= FASTEST:
                self.rate = rate
                return []
        return [f"Argument error: {number}", "   Out of range"]

    def _halt(self, prompt: str) -> None:
        self.prompt = prompt
        if not self.polls:
            self._reply()

    def _reply(self, *lines: str) -> None:
        address = f"{self.address:02d}" if self.address else ""
        text = "".join(f"\n{address}{':' * bool(address)}{line}\r" for line in lines)
        self.send(f"{text}\n{address}{self.prompt}".encode("latin-1") + b"\x11" * self.polls)


def _shown(femtolitres: float) -> str:
    prefix = next((each for each, size in FEMTOLITRES.items() if femtolitres >= size), "p")
    return f"{femtolitres / FEMTOLITRES[prefix]:.4f} {prefix}l"
