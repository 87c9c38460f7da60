import socket

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, NoEncryption, PrivateFormat

from labgate.security import SecurityError
from labgate.security.own import load_or_create
from tests.cli.support import mode
from tests.harness import labgate
from tests.security import pki
from tests.security.support import lasts

KEY, CERTIFICATE = "server-key.pem", "server-certificate.pem"


def install(folder, holder, *issuers, encoding=Encoding.PEM, protection=None):
    folder.mkdir(exist_ok=True)
    (folder / KEY).write_bytes(holder.key.private_bytes(encoding, PrivateFormat.PKCS8, protection or NoEncryption()))
    (folder / CERTIFICATE).write_bytes(b"".join(e.certificate.public_bytes(encoding) for e in (holder, *issuers)))


async def test_the_first_start_makes_a_key_and_a_certificate_which_later_ones_keep(site):
    lab = site.lab
    lab.mapping["server"]["hostnames"] = ["Gateway.lab.example", "192.0.2.7"]
    await lab.start(umask=0)
    assert (mode(lab.state / KEY), mode(lab.state / "labgate.sqlite"), mode(lab.state)) == (0o600, 0o600, 0o700)
    first = site.certificate
    names = {str(each.value) for each in first.extensions.get_extension_for_class(x509.SubjectAlternativeName).value}
    endpoint, *_ = await (await site.channel()).client.get_endpoints()
    assert endpoint.ServerCertificate == first.public_bytes(Encoding.DER)
    hosts = {socket.gethostname().lower(), "localhost", "127.0.0.1", "gateway.lab.example", "192.0.2.7"}
    assert names >= {endpoint.Server.ApplicationUri, *hosts}

    await site.logged("nobody can log in yet", "labgate user add")
    await site.logged("no application is trusted yet", "labgate trust list")
    assert await site.login() == "BadCertificateUntrusted"
    assert "server's certificate" not in lab.log

    await lab.stop()
    lab.mapping["server"]["hostnames"] = ["renamed.lab.example"]
    await lab.start()
    assert site.certificate == first
    await site.logged("does not name renamed.lab.example", "delete it and restart")

    (lab.state / CERTIFICATE).unlink()
    renewed = load_or_create(lab.state, ["renamed.lab.example"])
    assert renewed.certificate.public_key() == first.public_key() and not renewed.concerns(["renamed.lab.example"])


@pytest.mark.parametrize(("encoding", "days", "warns"), [(Encoding.DER, 29, True), (Encoding.PEM, 31, False)])
async def test_a_sites_own_certificate_is_served_with_a_warning_30_days_before_its_end(site, encoding, days, warns):
    root = pki.authority("site root")
    own = pki.application("gateway", pki.key("gateway", 3072), by=root, days=(-1, days))
    install(site.lab.state, own, root, encoding=encoding)
    (site.lab.state / KEY).chmod(0o644)
    await site.staffed()
    browser = await site.connect()
    await lasts(browser)
    assert browser.client.security_policy.peer_certificate == own.der
    assert (await browser.client.get_namespace_array())[1] == "urn:test:gateway"
    assert mode(site.lab.state / KEY) == 0o600
    assert ("the server's certificate expires in 28 days" in site.lab.log) == warns
    assert ("expires" in site.lab.log) == warns


async def test_files_that_cannot_serve_stop_the_start_and_are_left_alone(site):
    state, own = site.lab.state, pki.application("gateway")
    faults = {
        "has no URI": (pki.person("gateway"), None),
        "RSA key of 2048 bits": (pki.application("gateway", pki.key("weak", 1024)), None),
        "without a passphrase": (own, BestAvailableEncryption(b"passphrase")),
        "is not the certificate of the key": (pki.Holder(own.certificate, pki.key("person"), own.uri), None),
    }
    for words, (holder, protection) in faults.items():
        install(state, holder, protection=protection)
        with pytest.raises(SecurityError, match=words):
            load_or_create(state, [])

    (state / KEY).unlink()
    done = labgate("run", site.lab.write())
    assert (done.returncode, done.stderr) == (1, f"{state / KEY} cannot be read: No such file or directory\n")
    assert not (state / KEY).exists() and site.certificate == own.certificate
