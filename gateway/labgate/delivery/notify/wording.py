"""The words of a message. Its title holds only names from the mapping, since few services escape a title."""

import socket
from dataclasses import dataclass
from datetime import datetime

from labgate.delivery.notify.news import Change, News
from labgate.runtime.core.events import Severity

MOST_NAMES, MAX_TEXT = 3, 1500


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    """Plain text."""
    tone: str = "info"
    """One of Apprise's types of message."""


def message_of(batch: list[News]) -> Message:
    latest = {each.entry.id: each for each in batch}.values()
    standing = [each for each in latest if not each.change.is_end]
    names = list(dict.fromkeys(each.entry.instrument or "gateway" for each in standing or latest))
    who = ", ".join(names[:MOST_NAMES]) + f" and {len(names) - MOST_NAMES} more" * (len(names) > MOST_NAMES)
    if standing:
        state = "attention needed"
        tone = "failure" if any(each.entry.severity >= Severity.ERROR for each in standing) else "warning"
    elif all(each.change is Change.ENDED for each in latest):
        state, tone = "ended", "success"
    else:
        state, tone = "no longer watched", "info"
    kinds = ", ".join(sorted({each.entry.kind for each in standing or latest}))
    return Message(f"labgate: {who}: {state} ({kinds})", "\n\n".join([*map(_paragraph, batch), _signature()]), tone)


def trial_message(channel: str) -> Message:
    text = f"This is a test of the channel {channel}. Nothing needs to be done."
    return Message(f"labgate: test of {channel}", f"{text}\n\n{_signature()}")


def _paragraph(news: News) -> str:
    entry = news.entry
    text = entry.cause.removeprefix("it has ended: ") if news.change.is_end else entry.text
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text[:MAX_TEXT])
    notes = [_time(news.at), f"severity {entry.severity:d}"]
    notes += [f"began {_time(entry.since)}"] if entry.since else []
    notes += [f"{news.skipped} changes before this one are left out"] if news.skipped else []
    return f"{news.change}: {entry.instrument or 'gateway'}: {text}\n({'; '.join(notes)})"


def _time(date: datetime) -> str:
    return f"{date.astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _signature() -> str:
    return f"From labgate on {socket.gethostname()}"
