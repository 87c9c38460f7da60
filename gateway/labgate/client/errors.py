"""Each kind says what a caller may conclude, above all whether a command can have taken effect."""

from typing import Any

from labgate.client.records import Result


class GatewayError(Exception):
    def __init__(self, what: str, reason: str, status: str = "") -> None:
        super().__init__(f"{what}: {reason}" + f" ({status})" * bool(status))
        self.reason = reason
        self.status = status
        """The name of the OPC UA status, such as `BadLocked`, if there is one."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling would otherwise call `__init__` with the message, as when an error leaves a worker process."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class NotConnected(GatewayError):
    """There is no session with the gateway. No command was sent."""


class Refused(GatewayError):
    """The gateway or the instrument said no."""


class NotGood(GatewayError):
    """The value is Uncertain or Bad."""


class OutcomeUnknown(GatewayError):
    """The command may have taken effect, or the run may be going. Look before sending it again."""

    run_id: str | None = None


class RunFailed(GatewayError):
    """The run has ended, and did not complete."""

    def __init__(self, what: str, result: Result) -> None:
        super().__init__(f"{what} ended as {result.outcome}", result.reason or "no reason was given")
        self.result = result
