"""Writes the page of each built-in profile, the table of all drivers, and the made parts of other pages.

`make pages` runs it.
"""

from collections.abc import Sequence
from pathlib import Path

from labgate.cli.commands.probing.search import COMMON_LINES
from labgate.config import find_driver, installed_drivers
from labgate.config.drivers import BrokenDriver, profile_path
from labgate.sdk import Driver
from tools.markdown import joined, plain, table
from tools.profile_page import MARK, Page
from tools.reference import PART, filled

DOCS = Path(__file__).resolve().parent.parent / "docs"


def pages() -> dict[Path, str]:
    points = installed_drivers().items()
    drivers = [find_driver(name) for name, point in points if point.module.startswith("labgate_drivers.")]
    if broken := [each.cause for each in drivers if isinstance(each, BrokenDriver)]:
        raise SystemExit("\n".join(broken))
    found = {
        DOCS / f"drivers/{each.name}.md": Page(each, path).text() for each in drivers if (path := profile_path(each))
    }
    written = {page: page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")}
    found |= {page: filled(text) for page, text in written.items() if PART.search(text)}
    return found | {DOCS / "catalogue.md": catalogue(drivers)}


def _found_by_probe(driver: Driver) -> str:
    """A balance with no query is known by what it sends unasked, or by how it refuses."""
    if not (driver.probe or driver.name in ("ohaus", "toledo-continuous")):
        return "No"
    return "Yes" if driver.line.baud in {each.baud for each in COMMON_LINES} else "With `--driver`"


def catalogue(drivers: Sequence[Driver]) -> str:
    rows = [
        (
            f"[`{each.name}`](drivers/{each.name}.md)",
            plain(each.summary),
            plain(each.basis or "not stated"),
            "A profile" if profile_path(each) else "Python",
            _found_by_probe(each),
        )
        for each in drivers
    ]
    return joined(
        MARK,
        "# The catalogue",
        f"labgate has {len(drivers)} drivers built in. **None has been tried on hardware.** The table says what\n"
        "each was written from. [`labgate try`](commands.md#try) shows whether one works with your instrument.",
        table(("Driver", "For", "Rests on", "Written as", "`labgate probe` finds it"), rows),
        "For any other instrument, [write a driver](drivers.md). `labgate new-driver NAME --profile --like lauda`\n"
        "starts from a copy of a profile.",
    )


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
