"""An IKA RCT digital. A command that it does not know gets no reply, as does a value that it does not take."""

import math

from labgate.sdk.simulation import Simulator, control

ROOM = 22.0
SECONDS_TO_FOLLOW = {"1": 60.0, "2": 20.0, "4": 1.0}


class IkaSimulator(Simulator):
    def __init__(self) -> None:
        super().__init__()
        self.name = "RCT digital"
        self.highest = {"1": 310, "4": 1500}
        self.values = {"1": ROOM, "2": ROOM, "4": 0.0, "5": 0.0}
        self.setpoints = {"1": 0.0, "3": 360.0, "4": 0.0}
        self.running = {"1": False, "4": False}
        self.start_clears_setpoint = False
        self.watchdog_expires = math.inf

    @control
    def dial(self, temperature: str, speed: str) -> None:
        """Turn both knobs, and switch on what is above zero."""
        for channel, text in (("1", temperature), ("4", speed)):
            if not 0 <= float(text) <= self.highest[channel]:
                raise ValueError(f"the knob does not go to {text}")
            self.setpoints[channel], self.running[channel] = float(text), float(text) > 0

    def perform(self) -> None:
        if not any(self.setpoints[channel] for channel in self.running):
            self.dial("60", "300")

    def tick(self, seconds: float) -> None:
        if self.clock >= self.watchdog_expires:
            self.running, self.watchdog_expires = dict.fromkeys(self.running, False), math.inf
        targets = {
            "1": self.values["2"],
            "2": max(ROOM, self.setpoints["1"] * self.running["1"]),
            "4": self.setpoints["4"] * self.running["4"],
        }
        for channel, target in targets.items():
            self.values[channel] -= (target - self.values[channel]) * math.expm1(-seconds / SECONDS_TO_FOLLOW[channel])

    def answer(self, command: str) -> None:
        word, _, parameter = command.strip().partition(" ")
        verb, _, channel = word.rpartition("_")
        if word == "IN_NAME":
            self.send(self.name)
        elif verb == "IN_PV" and channel in self.values:
            self.send(f"{self.values[channel]:.1f} {channel}")
        elif verb == "IN_SP" and channel in self.setpoints:
            self.send(f"{self.setpoints[channel]:.1f} {channel}")
        elif verb == "OUT_SP" and parameter.isdecimal() and int(parameter) <= self.highest.get(channel, -1):
            self.setpoints[channel] = float(parameter)
        elif verb in ("START", "STOP") and channel in self.running:
            self.running[channel] = verb == "START"
            if word == "START_1" and self.start_clears_setpoint:
                self.setpoints["1"] = 0
        elif word == "RESET":
            self.running = dict.fromkeys(self.running, False)
        elif word.startswith("OUT_WD1@") and word[8:].isdecimal() and 20 <= int(word[8:]) <= 1500:
            self.watchdog_expires = self.clock + int(word[8:])
            self.send(word[8:])
