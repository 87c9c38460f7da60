"""Whether an instrument is being heard, how it is, and why not if not."""

import time
from dataclasses import dataclass, replace
from enum import Enum

from labgate.config import InstrumentConfig
from labgate.runtime.events import Message, Severity
from labgate.runtime.live import Live, Signal
from labgate.runtime.machine import State, StateMachine
from labgate.sdk import Fault, NoReading


class Health(Enum):
    """The NAMUR NE 107 conditions, by their names in OPC UA DI."""

    NORMAL = "NORMAL"
    FAILURE = "FAILURE"
    CHECK_FUNCTION = "CHECK_FUNCTION"
    OFF_SPEC = "OFF_SPEC"


_HEALTH = {
    Fault.OVERLOAD: Health.OFF_SPEC,
    Fault.UNDERLOAD: Health.OFF_SPEC,
    Fault.WRONG_UNIT: Health.OFF_SPEC,
    Fault.BUSY: Health.CHECK_FUNCTION,
    Fault.STANDBY: Health.CHECK_FUNCTION,
    Fault.ERROR: Health.FAILURE,
}


@dataclass(frozen=True)
class Status:
    online: bool = False
    health: Health | None = None
    """None until something is known."""
    reason: str = "not heard yet"


@dataclass(frozen=True)
class Unparsed:
    count: int = 0
    last: str = ""


class Contact:
    def __init__(self, config: InstrumentConfig, table: frozenset[tuple[str, str]], messages: Signal[Message]) -> None:
        self.status = Live(Status())
        self.unparsed = Live(Unparsed())
        self.device = StateMachine(table, State("Initialization", known=False))
        self.heard_at = time.monotonic()
        self.lost_at = 0.0
        self._config, self._messages = config, messages
        self._trouble: NoReading | None = None
        self._garbled_at = 0.0
        self._told: str | None = None

    @property
    def online(self) -> bool:
        return self.status.value.online

    def heard(self, trouble: NoReading | None = None) -> None:
        """A valid reading, or a valid reason for having none, has come. Only this makes an instrument online."""
        self.heard_at = time.monotonic()
        was_online = self.status.value.online
        if was_online and trouble == self._trouble:
            return
        self._trouble, self._told = trouble, None
        self.device.go("Sleep" if trouble and trouble.fault is Fault.STANDBY else "Operate")
        self.device.trust(True)
        health = _HEALTH[trouble.fault] if trouble else Health.NORMAL
        self.status.set(Status(True, health, str(trouble or "")))
        if trouble:
            self._messages.emit(Message(Severity.ERROR if health is Health.FAILURE else Severity.WARNING, str(trouble)))
        else:
            self._messages.emit(Message(Severity.INFO, "normal again" if was_online else "connected"))

    def garbled(self, frame: str) -> None:
        self._garbled_at = time.monotonic()
        self.unparsed.set(Unparsed(self.unparsed.value.count + 1, ascii(frame[:80])))

    def lose(self, reason: str, kind: str | None = None) -> None:
        """Tells subscribers once for each kind of cause, however often the reason is worded anew."""
        self.lost_at = time.monotonic()
        self.device.trust(False)
        self.status.update(Status(False, Health.FAILURE, reason))
        if self._told != (kind or reason):
            self._told = kind or reason
            self._messages.emit(Message(Severity.ERROR, f"no communication: {reason}"))

    def lose_to_silence(self, window: float) -> None:
        """Tells no bytes from bytes that were not understood in the last `window` seconds."""
        config = self._config
        if time.monotonic() - self._garbled_at < window:
            self.lose(
                f"bytes arrive but are not understood, such as {self.unparsed.value.last}: check that the instrument "
                f"is set to {config.serial_line} and to the protocol of {config.driver.name}",
                "garbled",
            )
        else:
            setting = "its interface settings" if config.acquire.sends else "that it is set to send by itself"
            self.lose(f"no bytes from {config.link}: check the cable, the instrument's power, and {setting}")

    def await_first_line(self) -> None:
        """For an instrument that only prints: an open port is all there is to know, and proves nothing."""
        self._told = None
        self.status.update(replace(Status(), reason="waiting for the PRINT key"))
