"""ConditionRefresh: tells a subscription again of each condition that is still of interest."""

from collections.abc import Collection

from asyncua import ua

from labgate.opcua.model.events import Event
from labgate.opcua.model.node import Method, StatusError
from labgate.opcua.model.space import AddressSpace, below
from labgate.opcua.model.table import standard
from labgate.opcua.server.items import EventItem
from labgate.opcua.server.session import Session
from labgate.opcua.server.subscription_methods import own_subscription
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.events import Severity


def offer_condition_refresh(space: AddressSpace, sessions: Collection[Session]) -> None:
    def refresh(caller: Caller, subscription_id: int, item_id: int | None = None) -> None:
        items = own_subscription(sessions, caller, subscription_id).items
        wanted = [each for key, each in items.items() if item_id in (None, key) and isinstance(each, EventItem)]
        if item_id is not None and not wanted:
            raise StatusError(ua.StatusCodes.BadMonitoredItemIdInvalid)
        server = standard("Server")
        start, end = (
            Event(f"Refresh{each}EventType", server.id, "Server", Severity.INFO, "") for each in ("Start", "End")
        )
        for item in wanted:
            item.replay(start, space.retained(item.events), end)

    for name in ("ConditionRefresh", "ConditionRefresh2"):
        below(standard("ConditionType"), name).method = Method(refresh)
