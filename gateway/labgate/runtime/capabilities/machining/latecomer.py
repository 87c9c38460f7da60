"""Makes up for what is missed when a machine is first seen in the middle of a cycle."""

from labgate.runtime.capabilities.programs.monitor import ProgramMonitor
from labgate.runtime.core.reading import Quality, Reading
from labgate.sdk import Activity, MachineTool, RunState


class Latecomer:
    def __init__(self, monitor: ProgramMonitor) -> None:
        self._monitor = monitor
        self._idle: RunState | None = None

    def observe(self, reading: Reading[RunState]) -> None:
        monitor, state, before = self._monitor, reading.value, self._idle
        self._idle = state if state and state.activity is Activity.IDLE else None
        if state is None or reading.quality is not Quality.GOOD:
            return
        if state.activity is Activity.PAUSED and not monitor.follower:  # A feed hold is part of a cycle.
            monitor.on_panel_start(before)
            if monitor.follower:
                monitor.follower.observe(reading)
        if self._idle and isinstance(monitor.runner, MachineTool) and monitor.runner.owes_nameplate:
            monitor.connection.identify_again()
