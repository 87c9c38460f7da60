"""The Subscription and MonitoredItem service sets. A session reaches only its own subscriptions."""

import time
from collections.abc import Callable

from asyncua import ua

from labgate.opcua.model.node import GONE, Node, Source, StatusError
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import standard
from labgate.opcua.server import limits
from labgate.opcua.server.attributes import attribute_source, existing, timestamps
from labgate.opcua.server.changes import meaning_of
from labgate.opcua.server.encoding import Encoded
from labgate.opcua.server.filters import FilterError
from labgate.opcua.server.items import EventItem, Item, Monitored, ValueItem
from labgate.opcua.server.publishing import Subscription
from labgate.opcua.server.request import operations
from labgate.opcua.server.session import Session
from labgate.opcua.server.session_table import SessionTable, owner_of
from labgate.runtime.commands.access import ANONYMOUS
from labgate.runtime.core.node_ids import path_of
from labgate.runtime.core.observable import Signal
from labgate.security import Role
from labgate.store import StoreError


async def _for_each(ids: list[int], action: Callable[[int], object]) -> list[ua.StatusCode]:
    results = []
    async for each in operations(ids):
        try:
            action(each)
            results.append(ua.StatusCode())
        except StatusError as error:
            results.append(ua.StatusCode(error.status))
    return results


def _item(subscription: Subscription, item_id: int) -> Item:
    if item_id not in subscription.items:
        raise StatusError(ua.StatusCodes.BadMonitoredItemIdInvalid)
    return subscription.items[item_id]


def _revised(subscription: Subscription) -> tuple[float, int, int]:
    return subscription.interval * 1000, subscription.lifetime_count, subscription.keep_alive_count


def _require_mode(mode: ua.MonitoringMode) -> None:
    if mode not in list(ua.MonitoringMode):
        raise StatusError(ua.StatusCodes.BadMonitoringModeInvalid)


def _granted(item: Item) -> dict[str, object]:
    """What the results of creating and of modifying an item have in common."""
    return {
        "RevisedSamplingInterval": item.sampling_interval,
        "RevisedQueueSize": item.queue_size,
        "FilterResult": item.filter_result,
    }


def _refused(error: StatusError) -> dict[str, object]:
    result = error.result if isinstance(error, FilterError) else None
    return {"StatusCode": ua.StatusCode(error.status), "FilterResult": result}


class Subscriptions:
    def __init__(self, space: AddressSpace, sessions: SessionTable, read_ports: Callable[[], None]) -> None:
        self._space, self._sessions, self._read_ports = space, sessions, read_ports

    async def create(self, session: Session, body: ua.CreateSubscriptionRequest) -> ua.CreateSubscriptionResponse:
        publisher = session.publisher
        everyones = self._sessions.shed(lambda each: len(each.subscriptions), limits.SUBSCRIPTIONS - 1)
        if len(publisher.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION or everyones >= limits.SUBSCRIPTIONS:
            raise StatusError(ua.StatusCodes.BadTooManySubscriptions)
        subscription = Subscription(publisher, self._read_ports)
        publisher.adopt(subscription)
        subscription.configure(body.Parameters)
        subscription.enable(body.Parameters.PublishingEnabled)
        return ua.CreateSubscriptionResponse(
            Parameters=ua.CreateSubscriptionResult(subscription.id, *_revised(subscription))
        )

    async def modify(self, session: Session, body: ua.ModifySubscriptionRequest) -> ua.ModifySubscriptionResponse:
        subscription = session.publisher.get(body.Parameters.SubscriptionId)
        subscription.configure(body.Parameters)
        subscription.counts["ModifyCount"] += 1
        return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*_revised(subscription)))

    async def set_publishing(self, session: Session, body: ua.SetPublishingModeRequest) -> ua.SetPublishingModeResponse:
        asked, session.publisher.asked_at = body.Parameters, time.monotonic()
        results = await _for_each(
            asked.SubscriptionIds, lambda each: session.publisher.get(each).enable(asked.PublishingEnabled)
        )
        return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))

    async def delete(self, session: Session, body: ua.DeleteSubscriptionsRequest) -> ua.DeleteSubscriptionsResponse:
        results = await _for_each(body.Parameters.SubscriptionIds, lambda each: session.publisher.get(each).close())
        return ua.DeleteSubscriptionsResponse(Results=results)

    async def republish(self, session: Session, body: ua.RepublishRequest) -> Encoded:
        subscription = session.publisher.get(body.Parameters.SubscriptionId)
        retained = subscription.retained
        subscription.counts["RepublishRequestCount"] += 1
        if body.Parameters.RetransmitSequenceNumber not in retained:
            raise StatusError(ua.StatusCodes.BadMessageNotAvailable)
        subscription.counts["RepublishMessageCount"] += 1
        return Encoded(
            ua.ObjectIds.RepublishResponse_Encoding_DefaultBinary, retained[body.Parameters.RetransmitSequenceNumber]
        )

    async def transfer(
        self, session: Session, body: ua.TransferSubscriptionsRequest
    ) -> ua.TransferSubscriptionsResponse:
        results = []
        async for each in operations(body.Parameters.SubscriptionIds):
            try:
                subscription = self._take_over(session, each)
            except StatusError as error:
                results.append(ua.TransferResult(ua.StatusCode(error.status)))
                continue
            for item in subscription.items.values() if body.Parameters.SendInitialValues else ():
                item.resend()
            results.append(ua.TransferResult(AvailableSequenceNumbers=list(subscription.retained)))
        return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))

    async def create_items(
        self, session: Session, body: ua.CreateMonitoredItemsRequest
    ) -> ua.CreateMonitoredItemsResponse:
        asked, results = body.Parameters, []
        session.publisher.get(asked.SubscriptionId)
        timestamps(asked.TimestampsToReturn, ua.AttributeIds.Value)  # A wrong one fails the whole request.
        wanted_count = min(len(asked.ItemsToCreate or ()), limits.OPERATIONS_PER_REQUEST)
        everyones = self._sessions.shed(lambda each: each.item_count, limits.MONITORED_ITEMS - wanted_count)
        others = everyones - session.publisher.item_count
        room = min(limits.MONITORED_ITEMS_PER_SESSION, limits.MONITORED_ITEMS - others)
        async for wanted in operations(asked.ItemsToCreate):
            try:
                if session.publisher.item_count >= room:
                    raise StatusError(ua.StatusCodes.BadTooManyMonitoredItems)
                results.append(await self._create_item(session, asked, wanted))
            except StatusError as error:
                results.append(ua.MonitoredItemCreateResult(**_refused(error)))
        return ua.CreateMonitoredItemsResponse(Results=results)

    async def modify_items(
        self, session: Session, body: ua.ModifyMonitoredItemsRequest
    ) -> ua.ModifyMonitoredItemsResponse:
        subscription, results = session.publisher.get(body.Parameters.SubscriptionId), []
        timestamps(body.Parameters.TimestampsToReturn, ua.AttributeIds.Value)  # A wrong one fails the whole request.
        async for wanted in operations(body.Parameters.ItemsToModify):
            try:
                item = _item(subscription, wanted.MonitoredItemId)
                item.configure(wanted.RequestedParameters)
                if isinstance(item, ValueItem):
                    item.stamps = timestamps(body.Parameters.TimestampsToReturn, item.target.AttributeId)
                results.append(ua.MonitoredItemModifyResult(**_granted(item)))
            except StatusError as error:
                results.append(ua.MonitoredItemModifyResult(**_refused(error)))
        return ua.ModifyMonitoredItemsResponse(Results=results)

    async def set_monitoring(self, session: Session, body: ua.SetMonitoringModeRequest) -> ua.SetMonitoringModeResponse:
        asked = body.Parameters
        subscription = session.publisher.get(asked.SubscriptionId)
        _require_mode(asked.MonitoringMode)
        results = await _for_each(
            asked.MonitoredItemIds, lambda each: _item(subscription, each).set_mode(asked.MonitoringMode)
        )
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    async def set_triggering(self, session: Session, body: ua.SetTriggeringRequest) -> ua.SetTriggeringResponse:
        asked = body.Parameters
        subscription = session.publisher.get(asked.SubscriptionId)
        to_remove, to_add = asked.LinksToRemove or [], asked.LinksToAdd or []
        if not to_remove and not to_add:
            raise StatusError(ua.StatusCodes.BadNothingToDo)
        if len(to_remove) + len(to_add) > limits.OPERATIONS_PER_REQUEST:
            raise StatusError(ua.StatusCodes.BadTooManyOperations)
        _item(subscription, asked.TriggeringItemId)

        async def change(ids: list[int], action: Callable[[Item, Item], None]) -> list[ua.StatusCode]:
            def change_one(item_id: int) -> None:  # The trigger, too, may be deleted during a long list.
                action(_item(subscription, asked.TriggeringItemId), _item(subscription, item_id))

            return await _for_each(ids, change_one) if ids else []

        removed, added = await change(to_remove, Item.unlink), await change(to_add, Item.link)
        return ua.SetTriggeringResponse(Parameters=ua.SetTriggeringResult(AddResults=added, RemoveResults=removed))

    async def delete_items(
        self, session: Session, body: ua.DeleteMonitoredItemsRequest
    ) -> ua.DeleteMonitoredItemsResponse:
        subscription = session.publisher.get(body.Parameters.SubscriptionId)

        def remove(item_id: int) -> None:
            _item(subscription, item_id)
            subscription.remove(item_id)

        return ua.DeleteMonitoredItemsResponse(Results=await _for_each(body.Parameters.MonitoredItemIds, remove))

    async def rebind(self, roots: set[str]) -> None:
        """Items below these roots go on with whatever node has their NodeId now."""
        items = [
            (session, item)
            for session in self._sessions
            for subscription in session.publisher.subscriptions.values()
            for item in subscription.items.values()
            if roots.intersection(path_of(str(item.target.NodeId.Identifier))[1:2])
        ]
        for session, item in items:
            try:
                node = await existing(self._space, item.target.NodeId)
                if isinstance(item, ValueItem):
                    item.bind(self._monitored(session, node, item.target))
                elif isinstance(item, EventItem):
                    item.bind(self._space.events_of(node) or Signal())
            except (StatusError, StoreError):
                if isinstance(item, ValueItem):
                    item.bind(Monitored(Source.of(GONE), standard("Boolean")))

    def _monitored(self, session: Session, node: Node, target: ua.ReadValueId) -> Monitored:
        meaning = meaning_of(node) if target.AttributeId == ua.AttributeIds.Value else {}
        return Monitored(*attribute_source(self._space, node, target, session.caller), node.value_rank, meaning)

    async def _create_item(
        self, session: Session, asked: ua.CreateMonitoredItemsParameters, wanted: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        target = wanted.ItemToMonitor
        _require_mode(wanted.MonitoringMode)
        node = await existing(self._space, target.NodeId)
        subscription = session.publisher.get(asked.SubscriptionId)  # It may have gone while the node was loaded.
        item: Item
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            events = self._space.events_of(node)
            if events is None:
                raise StatusError(ua.StatusCodes.BadNotReadable)
            item = EventItem(subscription, target, events)
        else:
            stamps = timestamps(asked.TimestampsToReturn, target.AttributeId)
            item = ValueItem(subscription, target, self._monitored(session, node, target), stamps)
        item.configure(wanted.RequestedParameters)
        item_id = next(subscription.item_ids)
        subscription.items[item_id] = item
        session.publisher.item_count += 1
        item.set_mode(wanted.MonitoringMode)
        return ua.MonitoredItemCreateResult(MonitoredItemId=item_id, **_granted(item))

    def _take_over(self, session: Session, subscription_id: int) -> Subscription:
        owner = owner_of(self._sessions, subscription_id)
        if owner is None:
            raise StatusError(ua.StatusCodes.BadSubscriptionIdInvalid)
        if owner.caller.user != session.caller.user or (
            owner.caller.user == ANONYMOUS and owner.client != session.client
        ):
            raise StatusError(ua.StatusCodes.BadUserAccessDenied)
        # An admin's items may show what only admins may read.
        if not session.is_open or (owner.caller.role is Role.ADMIN and session.caller.role is not Role.ADMIN):
            raise StatusError(ua.StatusCodes.BadUserAccessDenied)
        subscription = owner.publisher.subscriptions[subscription_id]
        subscription.counts["TransferRequestCount"] += 1
        if owner is not session:
            if (
                len(session.publisher.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION
                or session.publisher.item_count + len(subscription.items) > limits.MONITORED_ITEMS_PER_SESSION
            ):
                raise StatusError(ua.StatusCodes.BadTooManySubscriptions)
            subscription.move_to(session.publisher)
            is_same = owner.application_uri == session.application_uri
            subscription.counts["TransferredToSameClientCount" if is_same else "TransferredToAltClientCount"] += 1
        return subscription
