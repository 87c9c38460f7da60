import asyncio
import re
import runpy
import shlex
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from asyncua import ua

from labgate.client import NotConnected, Refused, connect, keys
from labgate.security import Denied, certificates
from tests.cli.support import mode
from tests.harness import free_port
from tests.harness.shared import ROOT
from tests.security import pki
from tests.security.support import Site, password_of


async def refusal(url, **options):
    with pytest.raises(NotConnected) as caught:
        async with connect(url, **options):
            pass
    return caught.value


async def test_a_new_user_is_led_into_a_secure_gateway(lab, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    folder, site = tmp_path / "labgate/client", Site(lab)
    site.add_user("ann", "viewer")
    await lab.start()
    ann = {"user": "ann", "password": password_of("ann")}

    assert "labgate user add" in str(await refusal(lab.url))
    error = await refusal(lab.url, **ann)
    assert error.status == "BadCertificateUntrusted" and mode(folder / "client-key.pem") == 0o600
    site.arrange(*shlex.split(re.search("`labgate (.*) -c lab.yaml`", str(error))[1]))
    assert "password is wrong" in str(await refusal(lab.url, user="ann", password="guess"))
    async with connect(lab.url, **ann) as gateway:
        assert gateway.opcua.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        with pytest.raises(Refused, match="needs the role operator"):
            await (await gateway.instrument("b")).weigh()

    (known,) = (folder / "gateways").iterdir()
    pki.save(known, site.lims)
    assert f"rm {known}" in str(await refusal(lab.url, **ann))
    assert "does not trust the gateway" in str(await refusal(lab.url, **ann, server_certificate=known))
    assert "cannot be read" in str(await refusal(lab.url, **ann, server_certificate=tmp_path / "none.pem"))
    async with connect(lab.url, **ann, server_certificate=lab.state / "server-certificate.pem") as gateway:
        assert await gateway.instruments() == ["b"]

    # The manual's plain asyncua gets in too. The rest of it is run against the demo, which has its instruments.
    script = tmp_path / "plain.py"
    script.write_text(re.search(r"# plain\.py.*?(?=```)", (ROOT / "docs/clients.md").read_text(), re.DOTALL)[0])
    shutil.copy(lab.state / "server-certificate.pem", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), lab.url, *ann.values()])
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
        await asyncio.to_thread(runpy.run_path, str(script))
    site.arrange("trust", "add", tmp_path / "certificate.der")
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await asyncio.to_thread(runpy.run_path, str(script))


async def test_a_wrong_address_or_wrong_arguments_are_named():
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    assert "Connection refused" in str(await refusal(url))
    for address, options in (
        (url.replace("opc.tcp", "http"), {}),
        (url.replace("//", "//ann:secret@"), {}),
        (url, {"user": "ann"}),
        (url, {"server_certificate": "gateway.pem"}),
    ):
        with pytest.raises(ValueError) as caught:
            await refusal(address, **options)
        assert "secret" not in str(caught.value)


def test_scripts_that_start_together_share_one_certificate(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        made = list(pool.map(keys.own_identity, [tmp_path / "new"] * 3))
    assert len({certificates.fingerprint(chain[0]) for chain, _ in made}) == 1


def test_an_authority_vouches_only_for_the_host_that_a_certificate_names(tmp_path):
    authority = pki.authority("site")
    gateway, other = (pki.application(name, by=authority, hosts=["edge"]) for name in ("gateway", "other"))
    file = pki.save(tmp_path / "authority.pem", authority)
    keys.require_expected([gateway.certificate], gateway.uri, "edge", file)
    with pytest.raises(Denied, match="does not name the host"):
        keys.require_expected([gateway.certificate], gateway.uri, "elsewhere", file)
    with pytest.raises(Denied, match="not one that"):
        keys.require_expected([other.certificate], other.uri, "edge", pki.save(file, gateway, authority))
