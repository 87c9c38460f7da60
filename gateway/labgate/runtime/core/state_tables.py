"""The transitions that each state machine may take. A test holds them against the standard's own NodeSets."""

Table = frozenset[tuple[str, str]]


def _table(**targets: str) -> Table:
    return frozenset((source, target) for source, names in targets.items() for target in names.split())


DEVICE = _table(Initialization="Operate", Operate="Sleep Shutdown", Sleep="Operate")
UNIT = _table(
    Stopped="Running",
    Running="Stopping Aborting",
    Stopping="Stopped",
    Aborting="Aborted",
    Aborted="Clearing",
    Clearing="Stopped",
)
"""For a functional unit, and for a control function."""
RUNNING = _table(
    Idle="Starting",
    Starting="Execute Holding",
    Execute="Completing Holding Suspending",
    Holding="Held",
    Held="Unholding",
    Unholding="Execute Holding",
    Suspending="Suspended Holding",
    Suspended="Unsuspending Holding",
    Unsuspending="Execute Holding",
    Completing="Complete",
    Complete="Resetting",
    Resetting="Idle",
)
MAINTENANCE = _table(Planned="Executing", Executing="Finished", Finished="Planned")
PRODUCTION = _table(
    Initializing="Running Aborted",
    Running="Running Interrupted Ended Aborted",
    Interrupted="Running Aborted",
    Ended="Initializing",
    Aborted="Initializing",
)
COVER = _table(
    Closed="Opened Opening Locked Locking Error",
    Opened="Closed Closing",
    Locked="Closed Unlocking Error",
    Closing="Closed",
    Opening="Opened",
    Locking="Locked",
    Unlocking="Closed",
    Error="Opened",
)
