"""An operator's browser. It asks nothing while the gateway is down, since the port may then be somebody else's."""

import re
import time
from collections import deque
from http.client import HTTPException
from types import SimpleNamespace

from labgate.web.operating import TIME_TO_ACT
from labgate.web.tickets import LIFETIME
from tests.faults.record import GOOD, UNKNOWN
from tests.harness import eventually
from tests.security.support import password_of
from tests.web.support import Visitor

LONGEST_CLICK = LIFETIME + TIME_TO_ACT
_STATUSES = {200: GOOD, 403: "BadUserAccessDenied", 503: "BadResourceUnavailable", 504: "BadTimeout"}
_REFUSALS = {"too late": "BadRequestCancelledByClient", "no communication": "BadNoCommunication", "not known": UNKNOWN}


class Page:
    def __init__(self, lab):
        lab.mapping["web"]["operate"] = True
        self._lab, self._visitor, self._tickets = lab, None, deque(maxlen=50)

    async def find(self):
        await eventually(lambda: "status page is at" in self._lab.log, seconds=30)
        self._visitor = Visitor(SimpleNamespace(page=self._lab.page))

    def lose(self):
        self._visitor = None
        self._tickets.clear()

    async def log_in(self):
        reply = await self._visitor.log_in("operator", password_of("operator"))
        assert reply.status == 303, reply.text

    async def attention(self):
        """The entries by their ids, or None if there is no answer."""
        reply = await self._ask("get", "/status.json")
        return reply and {each["id"]: each for each in reply.json["attention"]}

    async def ticket(self):
        reply = await self._ask("get", "/frame")
        if found := reply and re.search(r'data-ticket="([^"]+)"', reply.body.decode()):
            self._tickets.append((time.monotonic(), found[1]))
        return found and found[1]

    def old_ticket(self):
        return next((each for at, each in reversed(self._tickets) if time.monotonic() > at + LIFETIME), None)

    async def send(self, fields):
        """Returns the status that an OPC UA client would have had."""
        reply = await self._ask("post", "/commands", fields | {"confirmed": "yes"}, Labgate_Script="1")
        if not reply:
            return UNKNOWN
        refusal = next((each for words, each in _REFUSALS.items() if words in reply.text), f"HTTP {reply.status}")
        return _STATUSES.get(reply.status, refusal)

    async def _ask(self, method, *arguments, **headers):
        try:
            return self._visitor and await getattr(self._visitor, method)(*arguments, **headers)
        except (OSError, HTTPException):
            return None
