"""What the state folder remembers of drivers that have ended the service.

Each record is a file. Its name holds all that a start needs, so it also counts if a full disk leaves it empty.
"""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from urllib.parse import quote, unquote


class Verdict(StrEnum):
    UNPROVEN = "suspected"
    """The frozen service was killed, or it may have been another driver. This is told, and does not count."""
    CRASHED = "crashed"
    DISABLED = "disabled"


class Crashes:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir

    def path(self, driver: str, verdict: Verdict) -> Path:
        return self._folder / f"driver-{quote(driver, safe='')}.{verdict}"

    def write(self, driver: str, verdict: Verdict, cause: str) -> None:
        """Raises OSError if not even an empty file can be made."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path(driver, verdict).touch()
        with suppress(OSError):
            self.path(driver, verdict).write_text(cause + "\n", errors="replace")

    def read(self, driver: str, verdict: Verdict) -> str | None:
        try:
            cause = " ".join(self.path(driver, verdict).read_text(errors="replace").split())
        except OSError:
            return None
        return cause or f"the driver {driver!r} ended or froze the service; the log of that time says how"

    def take(self, verdict: Verdict) -> dict[str, str]:
        """The causes, by driver. Their records are removed."""
        causes = {}
        with suppress(OSError):
            for path in sorted(self._folder.glob(f"driver-*.{verdict}")):
                driver = unquote(path.stem.removeprefix("driver-"))
                if cause := self.read(driver, verdict):
                    causes[driver] = cause
                with suppress(OSError):
                    path.unlink()
        return causes

    def why_disabled(self, driver: str) -> str | None:
        if (cause := self.read(driver, Verdict.DISABLED)) is None:
            return None
        return (
            f"the driver {driver!r} is left out, since it ended the service twice running. "
            f"To try it again, delete {self.path(driver, Verdict.DISABLED)} and reload. The last time: {cause}"
        )
