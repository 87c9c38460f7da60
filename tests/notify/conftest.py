import pytest

from tests.notify.support import MailServer


@pytest.fixture
async def mail():
    server = MailServer()
    await server.start()
    yield server
    server.stop()
