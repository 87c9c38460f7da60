"""The Server object's methods for a client that has lost track of its subscription."""

from collections.abc import Collection

from asyncua import ua

from labgate.opcua.model.node import Method, StatusError
from labgate.opcua.model.space import below
from labgate.opcua.model.table import standard
from labgate.opcua.server.publishing import Subscription
from labgate.opcua.server.session import Session
from labgate.opcua.server.session_table import owner_of
from labgate.runtime.commands.caller import Caller


def own_subscription(sessions: Collection[Session], caller: Caller, subscription_id: int) -> Subscription:
    owner = owner_of(sessions, subscription_id)
    if owner is None:
        raise StatusError(ua.StatusCodes.BadSubscriptionIdInvalid)
    if owner.user is not caller:
        raise StatusError(ua.StatusCodes.BadUserAccessDenied)
    return owner.publisher.subscriptions[subscription_id]


def offer_subscription_methods(sessions: Collection[Session]) -> None:
    def monitored_items(caller: Caller, subscription_id: int) -> tuple[list[int], list[int]]:
        items = own_subscription(sessions, caller, subscription_id).items
        return list(items), [each.client_handle for each in items.values()]

    def resend(caller: Caller, subscription_id: int) -> None:
        for item in own_subscription(sessions, caller, subscription_id).items.values():
            item.resend()

    below(standard("Server"), "GetMonitoredItems").method = Method(monitored_items)
    below(standard("Server"), "ResendData").method = Method(resend)
