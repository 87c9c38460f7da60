"""A VICI universal actuator, after its manual. The wording of its long replies is that which other drivers read."""

from labgate.sdk import Setup
from labgate.sdk.simulation import Simulator, control

MOVE_TIME = 0.3


class ViciSimulator(Simulator):
    command_end = b"\r"
    reply_end = "\r"

    def __init__(self) -> None:
        super().__init__()
        self.prefix, self.long_replies = "", False
        self._fit(6)

    def match(self, setup: Setup) -> None:
        self.prefix = "/" + (setup.address or "Z") if setup.options.rs485 else setup.address or ""
        self._fit(setup.options.positions)

    def guarded_settings(self) -> dict[str, object]:
        return {"position": self._target}

    @control
    def turn(self, position: str) -> None:
        """Move the valve with its manual remote: to a number, or to A or B if it has two positions."""
        if position not in self._stops:
            raise ValueError(f"its positions are {', '.join(self._stops)}")
        self._target, self._arrives_at = position, self.clock + MOVE_TIME

    def tick(self, seconds: float) -> None:
        if self.clock >= self._arrives_at:
            self.position = self._target

    def answer(self, command: str) -> None:
        if not command.startswith(self.prefix):
            return
        command = command.removeprefix(self.prefix)
        if command == "CP":
            padded = self.position.zfill(2) if self.position.isdigit() else self.position
            self.send(f"Position is  = {self.position}" if self.long_replies else f"CP{padded}")
        elif command == "NP":
            self.send(f"NP = {len(self._stops)}" if self.long_replies else f"NP{len(self._stops):02d}")
        elif command == "GO":
            self.turn(self._stops[(self._stops.index(self.position) + 1) % len(self._stops)])
        elif command.startswith("GO") and (stop := command[2:].lstrip("0")) in self._stops:
            self.turn(stop)

    def _fit(self, positions: int) -> None:
        self._stops = ["A", "B"] if positions == 2 else [str(each) for each in range(1, positions + 1)]
        self.position = self._target = self._stops[0]
        self._arrives_at = 0.0
