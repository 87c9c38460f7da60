"""The physics that all simulated circulators share."""

import math

from labgate.sdk.simulation.simulator import Simulator, control

_ROOM = 21.0
_SETTLING, _IDLE_SETTLING = 4.0, 600.0
"""Time constants in seconds. The first is far shorter than a real bath's, so that there is something to see."""
_LOAD_COUPLING = 0.9
"""The part of the bath's distance from room temperature that reaches the external probe."""


class BathSimulator(Simulator):
    """A bath that follows its setpoint while it is on, and a load with a probe in it. Temperatures are in degC."""

    def __init__(self, lowest: float, highest: float) -> None:
        super().__init__()
        self.lowest, self.highest = lowest, highest
        self.bath = self.setpoint = self.panel_setpoint = _ROOM
        self.is_on = self.controls_externally = False
        self.has_probe = True

    @property
    def external(self) -> float:
        return _ROOM + (self.bath - _ROOM) * _LOAD_COUPLING

    @control
    def dial(self, degrees: float | str) -> None:
        """Enter a setpoint at the panel."""
        if not self.lowest <= float(degrees) <= self.highest:
            raise ValueError(degrees)
        self.setpoint = self.panel_setpoint = float(degrees)

    @control
    def remove_probe(self) -> None:
        """Pull the external probe out."""
        self.has_probe = False

    @control
    def fit_probe(self) -> None:
        """Undo `remove_probe`."""
        self.has_probe = True

    def guarded_settings(self) -> dict[str, object]:
        return {"setpoint": self.setpoint, "mode": self.controls_externally, "range": (self.lowest, self.highest)}

    def tick(self, seconds: float) -> None:
        goal = _ROOM + (self.setpoint - _ROOM) / _LOAD_COUPLING if self.controls_externally else self.setpoint
        goal, settling = (goal, _SETTLING) if self.is_on else (_ROOM, _IDLE_SETTLING)
        self.bath += (goal - self.bath) * -math.expm1(-seconds / settling)
