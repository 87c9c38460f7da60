"""Those whom a channel's URLs name, and how Apprise reaches them."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import anyio
from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType, OverflowMode, URLBase
from apprise.plugins.email import NotifyEmail

from labgate.config import ConfigError
from labgate.config.notify import NotifyConfig
from labgate.delivery.notify.reasons import NO_ANSWER, keep_out_of_the_log, why_not
from labgate.delivery.notify.wording import Message
from labgate.runtime.core.threads import on_own_thread

SOCKET_TIMEOUT = 30.0
"""With Apprise's 4 s, a slow server that did take the message would get it again and again."""
SEND_TIMEOUT = 120.0
_UNDECLARED_MARKDOWN = {"Mattermost", "Zulip"}
"""Apprise takes these for plain text, and escapes nothing."""

keep_out_of_the_log()


@dataclass(frozen=True)
class Recipient:
    place: str
    """Where the file names it. This is all that may be shown."""
    url: str = field(repr=False)
    mailbox: str = field(default="", repr=False)
    """Each of a URL's mail addresses is served by itself, so that a wrong one repeats nothing for the others."""

    @property
    def key(self) -> str:
        return hashlib.sha256(ascii((self.url, self.mailbox)).encode()).hexdigest()[:8]

    async def send(self, message: Message) -> str:
        """Returns why it failed, or nothing."""
        with anyio.move_on_after(SEND_TIMEOUT):
            return await on_own_thread(lambda: why_not(lambda: self._send(message)))
        return NO_ANSWER

    def _send(self, message: Message) -> bool:
        service = _service(self.url)
        if self.mailbox:
            service.targets = [next(each for each in service.targets if each[1] == self.mailbox)]
        for name in ("socket_connect_timeout", "socket_read_timeout"):
            if getattr(service, name) == getattr(URLBase, name):
                setattr(service, name, SOCKET_TIMEOUT)
        if service.overflow_mode == OverflowMode.UPSTREAM:  # What is too long would be refused for ever.
            service.overflow_mode = OverflowMode.SPLIT
        body, tone = message.body, NotifyType(message.tone)
        if str(service.service_name) in _UNDECLARED_MARKDOWN and service.notify_format == NotifyFormat.TEXT:
            body = re.sub(r"[\\`*_~\[\]<>|#@]", r"\\\g<0>", body)
        return bool(service.notify(body=body, title=message.title, notify_type=tone, body_format=NotifyFormat.TEXT))


def recipients_of(channels: Mapping[str, NotifyConfig]) -> dict[str, list[Recipient]]:
    """Raises ConfigError with all problems."""
    found: dict[str, list[Recipient]] = {}
    problems = []
    for name, config in channels.items():
        try:
            found[name] = _in_file(config)
        except ConfigError as error:
            problems += [f"notify.{name}.url_file: {each}" for each in str(error).splitlines()]
    if problems:
        raise ConfigError(*problems)
    return found


def _in_file(config: NotifyConfig) -> list[Recipient]:
    found: dict[str, Recipient] = {}
    problems = []
    for line, url in config.urls.items():
        try:
            for each in _on_line(line, url):
                found.setdefault(each.key, each)
        except ValueError as error:
            problems.append(f"{config.url_file}:{line}: {error}")
    if problems:
        raise ConfigError(*problems)
    return list(found.values())


def _on_line(line: int, url: str) -> list[Recipient]:
    if re.search(r"[\s,]\w+://|\s#", url):
        raise ValueError("a line holds one URL, and nothing else")
    try:
        service = _service(url)
    except Exception:
        service = None
    if service is None:
        raise ValueError(
            "Apprise cannot use this URL: its service is unknown or needs another package, or a part of it is wrong. "
            "It is not shown, since it may hold a secret"
        )
    if not isinstance(service, NotifyEmail):
        return [Recipient(f"line {line}", url)]
    if not (mailboxes := [address for _, address in service.targets]):
        raise ValueError("this URL names no valid mail address to send to")
    return [
        Recipient(f"line {line}" + f", address {number}" * (len(mailboxes) > 1), url, each)
        for number, each in enumerate(mailboxes, 1)
    ]


def _service(url: str) -> Any:
    """A redirect may lead to a login page, whose 200 would pass for success."""
    asset = AppriseAsset(app_id="labgate", app_desc="labgate", interpret_emojis=False, http_redirects=False)
    return Apprise.instantiate(url, asset=asset)
