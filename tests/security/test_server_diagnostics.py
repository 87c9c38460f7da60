from asyncua import ua

from labgate.opcua.server.statistics import SessionSecurity
from tests.harness import eventually, refused
from tests.opcua.support import CLOCK, Subscription, ask, read

ROOT = "Server/ServerDiagnostics"
SESSIONS = f"{ROOT}/SessionsDiagnosticsSummary"


async def test_an_admin_sees_each_session_and_subscription_and_others_only_the_summary(shared, monkeypatch):
    monkeypatch.setitem(
        ua.extension_objects_by_typeid, ua.typeid_by_extension_objects[SessionSecurity], SessionSecurity
    )
    admin, viewer = await shared.connect("admin"), await shared.connect("viewer")
    before = await viewer.value(f"{ROOT}/ServerDiagnosticsSummary")
    assert await shared.login("operator", password="wrong") == "BadUserAccessDenied"
    after = await viewer.value(f"{ROOT}/ServerDiagnosticsSummary")
    for name in ("RejectedSessionCount", "SecurityRejectedSessionCount", "SecurityRejectedRequestsCount"):
        assert getattr(after, name) == getattr(before, name) + 1

    subscription = await Subscription.create(viewer, Priority=7)
    await subscription.monitor(1, CLOCK, QueueSize=2)
    variable = admin.at(f"{ROOT}/SubscriptionDiagnosticsArray/{subscription.id}")
    await eventually(lambda: variable.value("MonitoringQueueOverflowCount"))
    await subscription.publish()
    await subscription.ask("Republish", RetransmitSequenceNumber=1)
    with refused("BadMessageNotAvailable"):
        await subscription.ask("Republish", RetransmitSequenceNumber=9)
    await ask(viewer, "SetPublishingMode", PublishingEnabled=False, SubscriptionIds=[subscription.id])
    told = await variable.value()
    assert (told.Priority, told.PublishingInterval, told.PublishingEnabled, told.DisableCount) == (7, 10, False, 1)
    assert (told.PublishRequestCount, told.NotificationsCount, told.UnacknowledgedMessageCount) == (1, 2, 1)
    assert (told.RepublishRequestCount, told.RepublishMessageCount, told.MonitoredItemCount) == (2, 1, 1)
    assert subscription.id in [
        each.SubscriptionId for each in await admin.value(f"{ROOT}/SubscriptionDiagnosticsArray")
    ]

    session = admin.at(f"{SESSIONS}/{told.SessionId.Identifier}")
    assert (await session.node()).nodeid == told.SessionId
    assert await session.names("SubscriptionDiagnosticsArray") == [str(subscription.id)]
    assert await session.value("SessionDiagnostics/RepublishCount") == ua.ServiceCounterDataType(2, 1)
    assert (await session.value("SessionDiagnostics/ClientDescription")).ApplicationUri == shared.lims.uri
    security = await session.value("SessionSecurityDiagnostics")
    assert (security.ClientUserIdHistory, security.AuthenticationMechanism) == (["viewer"], "UserName")
    assert await session.value("SessionSecurityDiagnostics/Encoding") == "UA Binary"
    assert security in await admin.value(f"{SESSIONS}/SessionSecurityDiagnosticsArray")
    assert told.SessionId in [each.SessionId for each in await admin.value(f"{SESSIONS}/SessionDiagnosticsArray")]
    details = [
        each
        for owner in (session.at("SessionDiagnostics"), session.at("SessionSecurityDiagnostics"), variable)
        for each in await (await owner.node()).get_children()
    ]
    assert {each.StatusCode.name for each in await admin.client.read_attributes(details)} == {"Good"}

    details += [await admin.node(f"{SESSIONS}/Session{kind}DiagnosticsArray") for kind in ("", "Security")]
    assert {each.StatusCode.name for each in await viewer.client.read_attributes(details)} == {"BadUserAccessDenied"}
    assert (await read(viewer, details[0].nodeid, attribute=ua.AttributeIds.UserAccessLevel)).Value.Value == 0
    assert (await subscription.monitor(2, details[0].nodeid)).StatusCode.name == "BadUserAccessDenied"

    watched = await session.watch("SessionDiagnostics/SessionName")
    await viewer.client.disconnect()
    await eventually(lambda: watched[-1].StatusCode.name == "BadNodeIdUnknown")
    gone = await admin.client.read_attributes([details[0], details[-3]])
    assert {each.StatusCode.name for each in gone} == {"BadNodeIdUnknown"}
