import asyncio
from email import message_from_bytes, policy

from aiosmtpd.smtp import SMTP, AuthResult

from tests.harness import eventually

SECRET = "s3cr3t-w0rd"


class MailServer:
    """A real SMTP server on loopback, which wants a login."""

    def __init__(self):
        self.port, self.messages, self.unknown = 0, [], set()

    def url(self, to="ada@lab.example", password=SECRET):
        return f"mailto://gate:{password}@127.0.0.1:{self.port}?from=gate@lab.example&to={to}"

    async def start(self):
        def log_in(server, session, envelope, mechanism, given):
            return AuthResult(success=given.password.decode() == SECRET, handled=False)

        def session():
            return SMTP(self, hostname="mail.example", authenticator=log_in, auth_require_tls=False)

        self._server = await asyncio.get_running_loop().create_server(session, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    def stop(self):
        self._server.close()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    @property
    def subjects(self):
        return [each["Subject"] for each in self.messages]

    async def text(self, number):
        """That of the first, the second and so on, once it has come."""
        await eventually(lambda: len(self.messages) >= number, seconds=40)
        return self.messages[number - 1].get_body(["plain"]).get_content()
