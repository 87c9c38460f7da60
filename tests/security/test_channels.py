"""Endpoints, and the ways around a login that asyncua's own server leaves open."""

import secrets
from dataclasses import replace

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies

from tests.harness import BadStatus, refused
from tests.opcua.support import CLOCK, Subscription, ask, read, statuses
from tests.runtime.support import orders
from tests.security import pki
from tests.security.support import lasts, outcome, password_of, present, protocol

POLICIES = (
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
)
Mode = ua.MessageSecurityMode


async def test_a_none_channel_serves_discovery_and_nothing_else(shared):
    plain = await shared.channel()
    endpoints = await plain.client.get_endpoints()
    offers = [(each.SecurityPolicyUri, each.SecurityMode) for each in endpoints]
    assert offers == [(each.URI, Mode.SignAndEncrypt) for each in POLICIES]
    tokens = {token.TokenType.name for each in endpoints for token in each.UserIdentityTokens}
    assert tokens == {"UserName", "Certificate"}

    for service in ("RegisterServer", "RegisterServer2"):
        with refused("BadServiceUnsupported"):
            await protocol(plain).send_request(getattr(ua, f"{service}Request")())
    assert len(await plain.client.find_servers()) == 1

    description = ua.ApplicationDescription(shared.lims.uri)
    for named in (None, shared.lims.der):
        with refused("BadSecurityPolicyRejected"):
            await ask(plain, "CreateSession", ClientDescription=description, ClientCertificate=named)
    await shared.logged("security None", "must use SignAndEncrypt")


@pytest.mark.parametrize("policy", POLICIES, ids=lambda each: each.URI.partition("#")[2])
async def test_each_policy_carries_logins_large_messages_and_a_renewal(shared, policy):
    user = pki.person(policy.__name__)
    shared.arrange("user", "add", policy.__name__, "--role", "viewer", "--certificate", shared.save("user.der", user))
    await lasts(await shared.connect(user, policy=policy))

    browser = await shared.connect("viewer", policy=policy)
    for _ in range(2):
        await browser.client.open_secure_channel(renew=True)
        results = await ask(browser, "Read", NodesToRead=[ua.ReadValueId(CLOCK, 13)] * 4000)
        assert set(statuses(results)) == {"Good"}


async def test_weaker_security_is_refused_at_once(shared):
    for security in ({"mode": Mode.Sign}, {"policy": policies.SecurityPolicyBasic256}):
        with pytest.raises((BadStatus, ConnectionError)):
            await shared.channel(shared.lims, **security)


async def test_the_certificate_that_counts_is_the_channels(shared):
    impostor = pki.application("lims", pki.key("impostor"))
    browser = await shared.channel(impostor)
    asked = {"ClientDescription": ua.ApplicationDescription(shared.lims.uri), "ClientNonce": secrets.token_bytes(32)}
    for named in (None, b"0\x03bad", shared.lims.der, shared.lims.der + impostor.der):
        with refused("BadCertificateInvalid"):
            await ask(browser, "CreateSession", ClientCertificate=named, **asked)
    with refused("BadCertificateUntrusted"):
        await ask(browser, "CreateSession", ClientCertificate=impostor.der + shared.lims.der, **asked)

    with pytest.raises((BadStatus, ConnectionError)):
        await shared.channel(replace(shared.lims, key=impostor.key))


async def test_a_refused_activation_gives_no_hold_on_a_live_session(shared):
    owner = await shared.device("operator")
    subscription = await Subscription.create(owner.browser)
    await subscription.monitor(1, CLOCK)
    token = protocol(owner.browser).authentication_token
    assert len(token.Identifier) == 32
    neighbour = pki.application("neighbour")
    shared.trust(neighbour)
    tare = ua.CallMethodRequest((await owner.scale.node()).nodeid, (await owner.scale.node("SetTare")).nodeid)

    async def join(application):
        """Knows all that the owner's client knows of its session."""
        browser = await shared.channel(application)
        protocol(browser).authentication_token = token
        browser.client._server_nonce, browser.client._policy_ids = owner.client._server_nonce, owner.client._policy_ids
        return browser

    attempts = [
        (None, None, None, "BadApplicationSignatureInvalid"),
        (neighbour, "operator", password_of("operator"), "BadApplicationSignatureInvalid"),
        (shared.lims, "operator", "guess", "BadUserAccessDenied"),
        (shared.lims, "viewer", password_of("viewer"), "BadUserAccessDenied"),
    ]
    for application, user, password, status in attempts:
        other = await join(application)
        assert await outcome(other.client.activate_session(user, password)) == status
        for service, parameters in (("Call", {"MethodsToCall": [tare]}), ("Publish", {})):
            with refused("BadSecureChannelIdInvalid"):
                await ask(other, service, **parameters)
        with refused("BadSecureChannelIdInvalid"):
            await protocol(other).send_request(ua.CloseSessionRequest())
        other.client.disconnect_socket()
        assert (await subscription.publish()).SubscriptionId == subscription.id
    assert orders(shared.balance) == []

    heir = await join(shared.lims)
    await heir.client.activate_session("operator", password_of("operator"))
    await lasts(heir)
    with refused("BadSecureChannelIdInvalid"):
        await read(owner.browser, CLOCK)


async def test_a_proof_holds_for_one_session_only(shared):
    first, second = await shared.channel(shared.lims), await shared.channel(shared.lims)
    for each in (first, second):
        await each.client.create_session()
    recorded = ua.ActivateSessionParameters()
    first.client._add_user_auth(recorded, "admin", password_of("admin"))

    present(second.client, recorded.UserIdentityToken)
    with refused("BadIdentityTokenRejected"):
        await second.client.activate_session()
    second.client._server_nonce = first.client._server_nonce
    with refused("BadApplicationSignatureInvalid"):
        await second.client.activate_session("admin", password_of("admin"))

    present(first.client, recorded.UserIdentityToken)
    await first.client.activate_session()
    with refused("BadIdentityTokenRejected"):
        await first.client.activate_session()


async def test_a_subscription_is_transferred_only_to_its_own_user(shared):
    subscription = await Subscription.create(await shared.connect("operator"))
    for user, status in (("admin", "BadUserAccessDenied"), ("operator", "Good")):
        answer = await ask(await shared.connect(user), "TransferSubscriptions", SubscriptionIds=[subscription.id])
        assert statuses(answer.Results) == [status]


async def test_insecure_adds_an_endpoint_and_loosens_no_other(site):
    site.lab.mapping["server"]["insecure"] = True
    await site.staffed()
    await site.logged("insecure: anyone")
    assert await site.login("viewer", pki.application("unknown")) == "BadCertificateUntrusted"
    assert await site.login(None) == "BadIdentityTokenRejected"

    plain = await site.channel()
    await plain.client.create_session()
    with refused("BadUserAccessDenied"):
        await plain.client.activate_session("admin", "anything")
    present(plain.client, ua.UserNameIdentityToken("", "admin", password_of("admin").encode()))
    with refused("BadIdentityTokenRejected"):
        await plain.client.activate_session()
    await plain.client.activate_session("admin", password_of("admin"))
    assert await plain.device("b").unit.call("Lock/BreakLock") == -1
