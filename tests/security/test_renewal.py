"""The tokens of a secure channel."""

from asyncua import ua

from tests.harness import eventually
from tests.opcua.support import transport
from tests.security.support import lasts, protocol
from tests.security.test_limits import lower


async def test_each_renewal_gives_a_new_token_and_a_channel_that_is_not_renewed_ends(site):
    lower(site.lab, TOKEN_GRACE_SECONDS=0.1)
    browser = await (await site.staffed()).connect()
    connection = protocol(browser)._connection

    async def renew(lifetime):
        asked = ua.OpenSecureChannelParameters(
            RequestType=ua.SecurityTokenRequestType.Renew,
            SecurityMode=ua.MessageSecurityMode.SignAndEncrypt,
            ClientNonce=bytes([lifetime % 251]) * 32,
            RequestedLifetime=lifetime,
        )
        return (await browser.client.uaclient.open_secure_channel(asked)).SecurityToken

    first = connection.security_token.TokenId
    tokens = [await renew(each) for each in (0, 10**9, 60_000)]
    assert [each.TokenId - first for each in tokens] == [1, 2, 3]
    assert [each.RevisedLifetime for each in tokens] == [3_600_000, 3_600_000, 60_000]
    await lasts(browser)
    assert (await renew(1)).RevisedLifetime == 1000
    await eventually(lambda: not transport(browser) or transport(browser).is_closing())
