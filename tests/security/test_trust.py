import re
from dataclasses import replace

import pytest
from cryptography import x509

from labgate.errors import UserError
from labgate.store.access import MAX_REJECTED
from tests.security import pki
from tests.security.support import ends, lasts, outcome

UNTRUSTED, REVOKED, OUT_OF_DATE = "BadCertificateUntrusted", "BadCertificateRevoked", "BadCertificateTimeInvalid"


async def test_an_unknown_application_is_refused_listed_approved_and_removed_without_a_restart(shared):
    scheduler, bystander = pki.application("scheduler"), await shared.connect()
    assert await shared.login("viewer", scheduler) == UNTRUSTED
    await shared.logged("refused 'urn:test:scheduler' at 127.0.0.1", "'scheduler' is not trusted")
    assert f"rejected  'scheduler'  {scheduler.fingerprint}" in shared.command("trust", "list").stdout

    advice = re.search(r"'scheduler' is not trusted.* labgate (trust add \w+)", shared.lab.log)[1]
    assert shared.command(*advice.split()).returncode == 0
    browser = await shared.connect("viewer", scheduler)
    assert f"trusted application  'scheduler'  {scheduler.fingerprint}" in shared.arrange("trust", "list")

    assert shared.command("trust", "remove", "scheduler").returncode == 0
    await ends(browser)
    await lasts(bystander)
    assert await shared.login("viewer", scheduler) == UNTRUSTED
    await shared.audited(action="session ended", application=scheduler.uri)
    assert [each["action"] for each in shared.trail(target="scheduler")] == ["trust add", "trust remove"]


async def test_only_the_newest_rejected_certificates_are_kept(shared):
    strangers = [pki.application(f"stranger-{number}") for number in range(MAX_REJECTED + 3)]
    for each in strangers:
        browser = await shared.channel(each)
        assert await outcome(browser.client.create_session()) == UNTRUSTED
        browser.client.disconnect_socket()
    listed = re.findall(r"(?m)^rejected .* (\w+)$", shared.arrange("trust", "list"))
    assert listed == [each.fingerprint for each in strangers[3:]]
    assert await shared.login() == "Good"


async def test_a_trusted_certificate_must_also_be_fit_in_date_and_the_applications_own(shared):
    cases = [
        (pki.application("expired", days=(-9, -2)), OUT_OF_DATE, "'expired' expired on", "issue a new one"),
        (pki.application("early", days=(2, 9)), OUT_OF_DATE, "'early' is not valid before", "check both clocks"),
        (pki.application("weak", pki.key("weak", 1024)), "BadCertificateInvalid", "'weak' needs an RSA key of 2048"),
        (
            replace(pki.application("honest"), uri="urn:test:lims"),
            "BadCertificateUriInvalid",
            "calls itself 'urn:test:lims'",
            "has the URI urn:test:honest: make the two the same",
        ),
    ]
    for holder, status, *words in cases:
        shared.arrange("trust", "add", shared.save("client.der", holder))
        assert await shared.login("viewer", holder) == status
        await shared.logged(*words)


async def test_an_authority_vouches_for_what_it_issued_until_it_revokes_it(shared):
    root = pki.authority("root")
    kept, lost = pki.application("kept", by=root), pki.application("lost", by=root)
    forged = pki.application("forged", by=pki.authority("root", pki.key("impostor")))
    shared.trust(root, root.revoking(issued=-3))
    staying, leaving = await shared.connect("viewer", kept), await shared.connect("viewer", lost)
    assert await shared.login("viewer", forged) == UNTRUSTED

    shared.arrange("trust", "add", shared.save("root.crl", root.revoking(lost, issued=-2)))
    await ends(leaving)
    await lasts(staying)
    shared.trust(lost)
    assert await shared.login("viewer", lost) == REVOKED
    await shared.logged("refused 'urn:test:lost'", "'lost' is revoked: issue a new one")

    with pytest.raises(UserError, match="a newer revocation list"):
        shared.trust(root.revoking(issued=-3))
    with pytest.raises(UserError, match="no trusted authority signed"):
        shared.trust(pki.authority("root", pki.key("impostor")).revoking())
    assert await shared.login("viewer", lost) == REVOKED

    shared.arrange("trust", "remove", root.fingerprint)
    await ends(staying)


async def test_an_intermediate_may_be_sent_by_the_client_or_be_added(shared):
    root = pki.authority("company")
    branch = pki.authority("branch", pki.key("person"), by=root)
    robot = pki.application("robot", by=branch)
    shared.trust(root)
    assert await shared.login("viewer", robot) == UNTRUSTED
    assert await shared.login("viewer", replace(robot, issuers=(branch,))) == "Good"
    shared.trust(branch)
    assert await shared.login("viewer", robot) == "Good"

    narrow = pki.authority("narrow", path_length=0)
    below = pki.authority("below", by=narrow)
    shared.trust(narrow)
    assert await shared.login("viewer", replace(pki.application("deep", by=below), issuers=(below,))) == UNTRUSTED


async def test_revoking_an_authority_reaches_all_below_it(shared):
    chain = [pki.authority("level 0")]
    for level in range(1, 4):
        chain.append(pki.authority(f"level {level}", by=chain[-1]))
    shared.trust(*chain)
    leaf = pki.application("leaf", by=chain[-1])
    assert await shared.login("viewer", leaf) == "Good"
    shared.trust(chain[0].revoking(chain[1]))
    assert await shared.login("viewer", leaf) == REVOKED


async def test_an_expired_authority_vouches_for_nothing_until_it_is_renewed(shared):
    old = pki.authority("renewed", days=(-9, -2))
    client = pki.application("patient", by=old)
    shared.trust(old)
    assert await shared.login("viewer", client) == OUT_OF_DATE
    shared.trust(pki.authority("renewed"))
    assert await shared.login("viewer", client) == "Good"


async def test_trusting_an_application_does_not_trust_what_it_or_its_issuer_signs(shared):
    """`openssl req -x509` marks each certificate as an authority's unless told otherwise."""
    marked = pki.application("marked", extensions=[x509.BasicConstraints(ca=True, path_length=None)])
    vendor = pki.authority("vendor")
    product = pki.application("product", by=vendor)
    shared.trust(marked)
    shared.trust(product, vendor)
    assert [await shared.login("viewer", each) for each in (marked, product)] == ["Good"] * 2
    for issuer in (marked, vendor, product):
        offspring = replace(pki.application("offspring", by=issuer), issuers=(issuer,))
        assert await shared.login("viewer", offspring) == UNTRUSTED


async def test_a_mistake_gets_one_message(site):
    text = site.lab.folder / "notes.txt"
    text.write_text("0123 is no certificate")
    pasted = site.save("pasted.pem", site.lims).read_text().replace("/", "+")
    mistakes = [
        ("add", text, "holds no certificate"),
        ("add", site.lab.folder / "missing.der", "cannot be read"),
        ("add", site.lims.fingerprint, "matches no certificate"),
        ("add", pasted.strip("-"), "cannot be read"),
        ("remove", pasted.strip("-"), "matches no certificate"),
    ]
    for verb, what, words in mistakes:
        with pytest.raises(Exception, match=words) as caught:
            site.arrange("trust", verb, what)
        assert caught.typename in ("UserError", "SecurityError")
    assert "No certificate is trusted" in site.arrange("trust", "list")
