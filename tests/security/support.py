"""A site without `insecure`, and clients that come to it with certificates."""

import json
import sqlite3
from contextlib import closing, contextmanager

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from labgate.security.certificates import read_certificates
from tests.cli.support import invoke
from tests.harness import BadStatus, Browser, eventually, labgate
from tests.opcua.support import CLOCK, read
from tests.security import pki

ROLES = ("viewer", "operator", "admin")


def password_of(user):
    return f"sésame for {user}"


async def outcome(attempt):
    """The name of the status with which it ends."""
    try:
        await attempt
    except BadStatus as error:
        return ua.StatusCode(error.code).name
    return "Good"


async def ends(browser, seconds=10):
    await eventually(lambda: outcome(read(browser, CLOCK)), "BadSessionIdInvalid".__eq__, seconds)


async def lasts(browser):
    assert await outcome(read(browser, CLOCK)) == "Good"


def protocol(browser):
    return browser.client.uaclient.protocol


def present(client, token):
    """asyncua's client makes only some kinds of user token, and only sound ones."""
    client._add_anonymous_auth = lambda parameters: setattr(parameters, "UserIdentityToken", token)


class Site:
    """Has a balance `b`. Once it is `staffed`, it trusts the application `lims`, and has a user named for each role."""

    def __init__(self, lab):
        del lab.mapping["server"]["insecure"]
        self.lab, self.balance, self.lims = lab, lab.add("b", settle_timeout=60), pki.application("lims")
        self._channels = []

    async def staffed(self):
        self.trust(self.lims)
        for role in ROLES:
            self.add_user(role, role)
        await self.lab.start()
        return self

    def command(self, *arguments, **options):
        return labgate(*arguments, "-c", self.lab.write(), **options)

    def arrange(self, *arguments, **options):
        """The output of a command that must succeed."""
        done = invoke(*arguments, "-c", self.lab.write(), **options)
        assert done.exit_code == 0, done.output
        return done.stdout

    def save(self, name, *documents):
        return pki.save(self.lab.folder / name, *documents)

    def trust(self, *documents):
        self.arrange("trust", "add", self.save("trusted.pem", *documents))

    def add_user(self, name, role, *flags):
        self.arrange("user", "add", name, "--role", role, "--password-stdin", *flags, input=password_of(name))

    def trail(self, **wanted):
        entries = json.loads(self.arrange("audit", "export", "--format", "json"))
        return [each for each in entries if wanted.items() <= each.items()]

    async def audited(self, count=1, **wanted):
        return await eventually(lambda: self.trail(**wanted), lambda found: len(found) >= count)

    async def logged(self, *parts):
        """Waits for a line that has them all."""
        await eventually(lambda: self.lab.log, lambda log: any(all(map(e.count, parts)) for e in log.splitlines()))

    @contextmanager
    def store(self):
        with closing(sqlite3.connect(self.lab.state / "labgate.sqlite", isolation_level=None, timeout=30)) as db:
            yield db

    @property
    def certificate(self):
        return read_certificates(self.lab.state / "server-certificate.pem")[0]

    async def connect(self, user="viewer", application=None, *, password=None, token=None, **security):
        """`user` is a name, a certificate's holder, or None."""
        application = application or self.lims

        async def prepare(client):
            self._secure(client, application, **security)
            if token:
                present(client, token)
            elif isinstance(user, pki.Holder):
                client.user_certificate, client.user_private_key = user.certificate, user.key
            elif user:
                client.set_user(user)
                client.set_password(password or password_of(user))

        return await self.lab.connect(application.uri, prepare)

    async def login(self, *arguments, **options):
        return await outcome(self.connect(*arguments, **options))

    async def device(self, *arguments, **options):
        device = (await self.connect(*arguments, **options)).device("b")
        await device.online()
        return device

    async def channel(self, application=None, **security):
        """With no session. Without an application, its security is None."""
        client = Client(self.lab.url, timeout=30)
        if application:
            client.application_uri = application.uri
            self._secure(client, application, **security)
        await client.connect_socket()
        self._channels.append(client)
        await client.send_hello()
        await client.open_secure_channel()
        return Browser(client)

    def close(self):
        for client in self._channels:
            client.disconnect_socket()

    def _secure(self, client, holder, policy=SecurityPolicyBasic256Sha256, mode=ua.MessageSecurityMode.SignAndEncrypt):
        issuers = [each.certificate for each in holder.issuers]
        client.security_policy = policy(self.certificate, holder.certificate, holder.key, mode, host_cert_chain=issuers)
        client.uaclient.set_security(client.security_policy)
