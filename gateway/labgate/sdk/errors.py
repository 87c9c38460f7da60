"""What can go wrong between a driver and its instrument. Any other exception counts as a bug in the driver."""


class InstrumentError(Exception):
    """An exchange with the instrument did not go as asked. The message is shown to users."""


class LinkDown(InstrumentError):
    """The port or socket is not open."""


class HungUp(LinkDown):
    """A peer that connects by itself has closed its connection in good order, so all that it sent has come."""


class NoReply(InstrumentError):
    """Nothing answered in time, so it is not known whether the instrument acted."""

    def __init__(self, *message: object, heard: str = "") -> None:
        super().__init__(*message)
        self.heard = heard
        """What came in place of a reply and what that means, for the health. Text from the wire goes in quotes."""


class Interrupted(NoReply):
    """A long wait for a reply has given way to a Stop."""


class Garbled(InstrumentError):
    """The reply was not understood, so it is not known whether the instrument acted."""


class UnknownStatus(Garbled):
    """A whole reply to this question names a state that the driver does not know. The link is sound."""


class Mismatch(Garbled):
    """A reply does not fit its template. `at` is the index in `line` of the first character that does not."""

    def __init__(self, message: str, line: str, at: int, expected: str) -> None:
        super().__init__(message)
        self.line, self.at, self.expected = line, at, expected


class Refused(InstrumentError):
    """The instrument said that it did not act."""


class Busy(Refused):
    """Refused for now: the instrument is occupied, or its load did not settle."""


class Unsupported(Refused):
    """Refused because this model lacks the function. That is no fault."""


class OutOfRange(Refused):
    """Refused because a value, or the load, is outside the instrument's range."""
