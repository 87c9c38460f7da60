"""What the tests of the other sets share."""

from asyncua import ua

from tests.harness.client import Recorder

SUCCESS, FAILURE, UNDETERMINED = range(3)
OVERDUE = {"every_days": 30, "last_done": "2020-01-01T12:00:00+02:00"}
CHECK = {"every_days": 1, "check_weight": 100, "tolerance": 0.001}
PHASE = "MaintenanceState/CurrentState"
_FIELDS = ("EventType", "EventId", "ConditionName", "Retain", "Comment", "ActiveState/Id", "AckedState/Id")


def task_of(device, name):
    return device.lads.at(f"Maintenance/{name}")


async def stop(task, verdict, comment=""):
    await task.call("StopTask", ua.Variant(verdict, ua.VariantType.Int32), ua.LocalizedText(comment))


async def choose_mode(device, index):
    node = await device.functions.node("TemperatureModes/CurrentMode")
    await node.write_value(ua.Variant(index, ua.VariantType.UInt32))


class Alarms(Recorder):
    """Subscribes to conditions as an alarm display does."""

    async def subscribe(self, client, node):
        condition = ua.NodeId(ua.ObjectIds.ConditionType)
        paths = [[ua.QualifiedName(name) for name in each.split("/")] for each in _FIELDS]
        select = [ua.SimpleAttributeOperand(condition, path, ua.AttributeIds.Value) for path in paths]
        select.append(ua.SimpleAttributeOperand(condition, [], ua.AttributeIds.NodeId))
        of_type = ua.ContentFilterElement(ua.FilterOperator.OfType, [ua.LiteralOperand(ua.Variant(condition))])
        self.client, self.subscription = client, await client.create_subscription(10, self)
        wanted = ua.EventFilter(select, ua.ContentFilter([of_type]))
        self.item = await self.subscription.subscribe_events(node, evfilter=wanted)
        return self

    def event_notification(self, event):
        values = [each.Value for each in event.event_fields]
        self.events.append(dict(zip((*_FIELDS, "ConditionId"), values, strict=True)))

    async def refresh(self, *ids):
        """With a subscription's id, or with that and an item's."""
        method = (
            ua.ObjectIds.ConditionType_ConditionRefresh2 if ids[1:] else ua.ObjectIds.ConditionType_ConditionRefresh
        )
        arguments = [ua.Variant(each, ua.VariantType.UInt32) for each in ids]
        await self.client.get_node(ua.ObjectIds.ConditionType).call_method(ua.NodeId(method), *arguments)
