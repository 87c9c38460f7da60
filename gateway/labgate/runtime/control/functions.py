"""An instrument's sensors, controllers and switches, and its sequences."""

import anyio

from labgate.runtime.blobs import read_blob
from labgate.runtime.connection import Connection
from labgate.runtime.control.controls import Control
from labgate.runtime.control.monitor import FunctionMonitor
from labgate.runtime.control.sequence import Sequence
from labgate.runtime.control.steps import read_script, read_statements
from labgate.runtime.control.switch_offs import SwitchOffs
from labgate.runtime.control.watchdog import WatchdogFeeder
from labgate.runtime.events import Message
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.live import Signal
from labgate.runtime.results import Results
from labgate.runtime.site import Site
from labgate.sdk import BadProgram, Controller, Sensor, Switch


class Functions:
    def __init__(self, connection: Connection, results: Results, messages: Signal[Message], site: Site) -> None:
        config = connection.config
        self.monitors = {
            name: FunctionMonitor(name, connection)
            for name, kind in config.capabilities.items()
            if issubclass(kind, Sensor | Controller | Switch)
        }
        self.controls = {
            name: Control(monitor, site.tables.unit)
            for name, monitor in self.monitors.items()
            if not issubclass(monitor.kind, Sensor)
        }
        self.switch_offs = SwitchOffs(connection, self.controls, messages, site)
        self._connection, self._results = connection, results
        connection.parts += self.monitors.values()
        if config.watchdog and config.driver.watchdog:
            connection.parts.append(WatchdogFeeder(connection, config.driver.watchdog, config.watchdog))

    async def read_sequence(self, blob: bytes) -> Sequence:
        try:
            statements = await read_blob(read_statements, blob)
            script = await anyio.to_thread.run_sync(read_script, statements, self.monitors, self.controls)
        except BadProgram as error:
            raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
        return Sequence(script, blob, self._connection, self.monitors, self.controls, self.switch_offs, self._results)
