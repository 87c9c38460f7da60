"""An instrument's sensors, controllers and switches, and its sequences."""

import anyio

from labgate.runtime.capabilities.control.controls import Control
from labgate.runtime.capabilities.control.monitor import FunctionMonitor
from labgate.runtime.capabilities.control.sequence import SequenceRun
from labgate.runtime.capabilities.control.steps import read_script, read_statements
from labgate.runtime.capabilities.control.switch_offs import SwitchOffs
from labgate.runtime.capabilities.control.watchdog import WatchdogFeeder
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.observable import Signal
from labgate.runtime.runs.blob_check import read_blob
from labgate.runtime.runs.results import Results
from labgate.runtime.supervision.connection import Connection
from labgate.sdk import BadProgram, Controller, Sensor, Switch


class Functions:
    def __init__(
        self, connection: Connection, results: Results, messages: Signal[Message], context: InstrumentContext
    ) -> None:
        config = connection.config
        self.monitors = {
            name: FunctionMonitor(name, connection)
            for name, kind in config.capabilities.items()
            if issubclass(kind, Sensor | Controller | Switch)
        }
        self.controls = {
            name: Control(monitor, context.tables.unit)
            for name, monitor in self.monitors.items()
            if not issubclass(monitor.kind, Sensor)
        }
        self.switch_offs = SwitchOffs(connection, self.controls, messages, context)
        self._connection, self._results = connection, results
        connection.parts += self.monitors.values()
        if config.watchdog and config.driver.watchdog:
            connection.parts.append(WatchdogFeeder(connection, config.driver.watchdog, config.watchdog))

    async def read_sequence(self, blob: bytes) -> SequenceRun:
        try:
            statements = await read_blob(read_statements, blob)
            script = await anyio.to_thread.run_sync(read_script, statements, self.monitors, self.controls)
        except BadProgram as error:
            raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
        return SequenceRun(
            script, blob, self._connection, self.monitors, self.controls, self.switch_offs, self._results
        )
