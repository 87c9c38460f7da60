"""The stretch of time that a HistoryRead asks for, in microseconds since the epoch."""

from datetime import UTC, datetime
from typing import NamedTuple, Self

from asyncua import ua

from labgate.store.results import microseconds

EARLIEST = microseconds(ua.FILETIME_EPOCH_AS_UTC_DATETIME)
LATEST = microseconds(datetime(9999, 12, 31, tzinfo=UTC))


class TimeDomain(NamedTuple):
    """It holds its start but not its end, unless they are the same."""

    start: int
    end: int | None
    step: int
    """1 forwards, and -1 backwards."""

    @classmethod
    def of(cls, details: ua.ReadRawModifiedDetails | ua.ReadEventDetails) -> Self:
        """The standard wants two of start, end and number. Clients give fewer, and then mean all that there is."""
        start, end = _time(details.StartTime), _time(details.EndTime)
        if start is None:
            return cls(LATEST if end is None else end, None, -1)
        return cls(start, end, -1 if end is not None and end < start else 1)

    @property
    def last(self) -> int:
        if self.end is None:
            return LATEST if self.step > 0 else EARLIEST
        return self.end if self.end == self.start else self.end - self.step


def _time(moment: datetime) -> int | None:
    at = microseconds(moment)
    return min(at, LATEST - 1) if at > EARLIEST else None
