"""Which sample a person at the bench means to measure."""

from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.manager import RunManager


def sample_to_name(runs: RunManager, typed: str, shown_scan: str, next_in_list: str) -> str:
    """What is typed comes first, then a scan that waits, and then the list's next sample. Raises Failure.

    It is empty for a scan, which the run takes by itself. `shown_scan` is the one that the person saw waiting.
    """
    if typed or (runs.scans and runs.scans.waiting.value):
        return typed
    if shown_scan:  # The person means that one, and not the list's next sample.
        raise Failure(Cause.WRONG_STATE, f"the scan {shown_scan[:200]!r} is used or too old: scan it again")
    if not next_in_list:
        raise Failure(Cause.BAD_ARGUMENT, "scan or type a sample id first")
    return next_in_list
