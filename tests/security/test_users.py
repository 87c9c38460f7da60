import asyncio
import base64
import hmac
import json
import time
from dataclasses import replace

import jwt
import pytest
from asyncua import ua
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from labgate.errors import UserError
from labgate.security import passwords
from tests.harness import labgate, refused
from tests.runtime.support import orders
from tests.security import pki
from tests.security.support import ends, lasts, password_of

DENIED, UNFIT = "BadUserAccessDenied", "BadIdentityTokenRejected"
ISSUER, AUDIENCE = "https://login.lab.example/realm", "labgate"
CURVE_KEY = ec.generate_private_key(ec.SECP256R1())


def public_pem(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)


@pytest.fixture(scope="module")
async def shared(module_site):
    (module_site.lab.folder / "issuer.pem").write_bytes(public_pem(pki.key("authority")))
    module_site.save("curve.der", pki.person("issuer", CURVE_KEY))
    keys = ["issuer.pem", "curve.der"]
    module_site.lab.mapping["server"]["jwt"] = {"issuer": ISSUER, "audience": AUDIENCE, "public_keys": keys}
    return await module_site.staffed()


def claims(**changes):
    usual = {"iss": ISSUER, "aud": AUDIENCE, "exp": time.time() + 600, "name": "Token Holder", "roles": ["operator"]}
    return {name: value for name, value in (usual | changes).items() if value is not None}


def issued(text):
    return ua.IssuedIdentityToken("jwt", text.encode())


def signed(key=None, algorithm="RS256", **changes):
    return issued(jwt.encode(claims(**changes), key or pki.key("authority"), algorithm))


def keyed_with_the_public_key():
    """PyJWT refuses to make this one."""

    def part(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    message = b".".join(part(json.dumps(each).encode()) for each in ({"alg": "HS256", "typ": "JWT"}, claims()))
    return issued((message + b"." + part(hmac.digest(public_pem(pki.key("authority")), message, "sha256"))).decode())


async def user_of_a_result(device):
    await device.reaches("Stopped")
    return await (await device.run("Register Weight")).value("User")


async def test_users_are_added_changed_and_removed_without_a_restart(shared):
    bystander = await shared.device("operator")
    assert await shared.login("night shift") == DENIED
    await shared.logged("refused 'night shift'", "labgate user add")
    add = ("user", "add", "night shift", "--role", "operator", "--password-stdin")
    assert shared.command(*add, input=password_of("night shift") + "\r\n").returncode == 0
    device = await shared.device("night shift", password=password_of("night shift").replace("é", "e\u0301"))
    assert await user_of_a_result(device) == "night shift"
    assert ["night", "shift", "operator", "password"] in map(str.split, shared.arrange("user", "list").splitlines())
    again = shared.command(*add, input="other")
    assert again.returncode == 1 and "add --replace" in again.stderr

    assert await device.unit.call("Lock/InitLock", "") == 0
    shared.add_user("night shift", "viewer", "--replace")
    await ends(device.browser)
    assert await bystander.unit.value("Lock/Locked") is False
    device = await shared.device("night shift")
    with refused(DENIED):
        await device.scale.call("SetTare")

    assert shared.command("user", "remove", "night shift").returncode == 0
    await ends(device.browser)
    assert await shared.login("night shift") == DENIED
    await lasts(bystander.browser)
    assert [each["action"] for each in shared.trail(target="night shift")] == ["user add", "user add", "user remove"]


async def test_a_removed_user_gets_no_last_command(shared):
    shared.add_user("leaver", "operator")
    device = await shared.device("leaver")
    scale, tare = await device.scale.node(), await device.scale.node("SetTare")
    before = orders(shared.balance)
    shared.arrange("user", "remove", "leaver")
    with pytest.raises(ua.UaStatusCodeError, match="BadSession"):
        await scale.call_method(tare)
    assert orders(shared.balance) == before


async def test_guessing_pauses_one_name_on_one_application_until_its_password_is_changed(shared):
    shared.add_user("guessed", "viewer")
    other = pki.application("other")
    shared.trust(other)
    guesses = [shared.login("guessed", password=f"guess {number}") for number in range(passwords.FREE_ATTEMPTS + 3)]
    assert set(await asyncio.gather(*guesses)) == {DENIED}
    assert await shared.login("guessed") == DENIED
    await shared.logged("refused 'guessed'", "too many wrong passwords")
    entries = await shared.audited(len(guesses) + 1, user="guessed")
    assert sum("the password is wrong" in each["outcome"] for each in entries) == passwords.FREE_ATTEMPTS
    assert [await shared.login("guessed", other), await shared.login("viewer")] == ["Good", "Good"]

    shared.add_user("guessed", "viewer", "--replace")
    assert await shared.login("guessed") == "Good"


def test_the_pause_doubles_up_to_a_limit_and_a_right_password_clears_it():
    attempts, pauses = passwords.Attempts(), []
    for _ in range(12):
        attempts.failed("key")
        pauses.append(attempts.seconds_to_wait("key"))
    assert pauses == pytest.approx([0, 0, 0, 0, 15, 30, 60, 120, 240, 480, 900, 900], abs=2)
    attempts.succeeded("key")
    attempts.failed("key")
    assert attempts.seconds_to_wait("key") == 0


async def test_checking_a_password_stalls_nobody(shared):
    shared.add_user("slow", "viewer")
    with shared.store() as db:  # Makes its hash take about a second.
        db.execute("UPDATE users SET password_hash = replace(password_hash, ',t=2,', ',t=80,') WHERE name = 'slow'")
        db.execute("UPDATE access_revision SET number = number + 1")
    reader, guesser = await shared.connect(), await shared.channel(shared.lims)
    await guesser.client.create_session()
    login, waits = asyncio.create_task(guesser.client.activate_session("slow", "guess")), []
    while not login.done():
        began = time.monotonic()
        await lasts(reader)
        waits.append(time.monotonic() - began)
    with refused(DENIED):
        await login
    assert max(waits) < sum(waits) / 2


async def test_a_user_logs_in_by_a_certificate_of_their_own(shared):
    root = pki.authority("staff")
    analyst = pki.person("analyst", by=root)
    shared.trust(root)
    assert await shared.login(analyst) == DENIED
    await shared.logged("refused 'analyst'", "--certificate FILE")
    add = ("--role", "operator", "--certificate", shared.save("analyst.pem", analyst))
    with pytest.raises(UserError, match="Common Name"):
        shared.arrange("user", "add", "another name", *add)
    shared.arrange("user", "add", "analyst", *add)
    device = await shared.device(analyst)
    assert await user_of_a_result(device) == "analyst"

    impostor = pki.key("impostor")
    for user in (replace(analyst, key=impostor), pki.person("analyst", impostor), pki.person("admin"), shared.lims):
        assert await shared.login(user) == DENIED
    assert await shared.login("analyst") == DENIED

    shared.trust(root.revoking(analyst))
    await ends(device.browser)
    assert await shared.login(analyst) == DENIED


async def test_a_token_gives_its_name_and_its_highest_role(shared):
    endpoints = await (await shared.channel()).client.get_endpoints()
    assert all(each.UserIdentityTokens[-1].IssuedTokenType.endswith("#JWT") for each in endpoints)
    assert await user_of_a_result(await shared.device(token=signed())) == "Token Holder"
    for token, role in (
        (signed(roles="viewer", aud=["other", AUDIENCE]), "viewer"),
        (signed(algorithm="PS512", roles=["cook", "Viewer", "Operator"]), "operator"),
        (signed(CURVE_KEY, "ES256", roles=["admin", "viewer"]), "admin"),
    ):
        lock = (await shared.device(token=token)).unit.at("Lock")
        may = [
            (await (await lock.node(each)).read_attribute(ua.AttributeIds.UserExecutable)).Value.Value
            for each in ("InitLock", "BreakLock")
        ]
        assert may == [role != "viewer", role == "admin"]


async def test_a_token_that_is_wrong_in_any_way_is_refused(shared):
    wrong = {
        "issuer": signed(iss="https://other.example"),
        "part of the issuer": signed(iss=ISSUER[:-1]),
        "audience": signed(aud="other"),
        "key": signed(pki.key("impostor")),
        "no algorithm": issued(jwt.encode(claims(), None, "none")),
        "shared secret": keyed_with_the_public_key(),
        "expired": signed(exp=time.time() - 60),
        "early": signed(nbf=time.time() + 600),
        "no role": signed(roles=["cook"]),
        "name of two lines": signed(name="two\nlines"),
        "nobody's name": signed(name="Anonymous"),
        **{f"no {each}": signed(**{each: None}) for each in ("iss", "aud", "exp", "name", "roles")},
    }
    assert {name: await shared.login(token=each) for name, each in wrong.items()} == dict.fromkeys(wrong, DENIED)
    assert [await shared.login(token=issued(each)) for each in ("", "a.b.c")] == [UNFIT] * 2
    await shared.logged("not signed by any of server.jwt.public_keys")
    await shared.logged("its token is not valid", "expired")


async def test_a_session_ends_with_its_token(shared):
    browser = await shared.connect(token=signed(exp=time.time() - 1))  # Within the leeway for clocks.
    await ends(browser, seconds=20)
    await shared.logged("ending the session of 'Token Holder'", "its token has expired")


async def test_the_mapping_chooses_the_role_claim_and_a_default_role(site):
    (site.lab.folder / "issuer.pem").write_text("not a key")
    settings = {"issuer": ISSUER, "audience": AUDIENCE, "public_keys": "issuer.pem"}
    site.lab.mapping["server"]["jwt"] = settings | {"role_claim": "groups", "default_role": "viewer"}
    done = labgate("check", site.lab.write())
    assert done.returncode == 1 and "holds no public key" in done.stderr

    (site.lab.folder / "issuer.pem").write_bytes(public_pem(pki.key("authority")))
    await site.staffed()
    await site.connect(token=signed(name="by default", roles=["admin"]))
    await site.connect(token=signed(name="by group", groups=["operator"]))
    outcomes = {each["user"]: each["outcome"] for each in await site.audited(2, action="login")}
    assert outcomes == {"by default": "Good, as viewer", "by group": "Good, as operator"}


async def test_no_secret_is_shown_or_stored(shared):
    good, bad = signed(), signed(aud="other")
    await shared.connect("admin")
    await shared.connect(token=good)
    assert await shared.login(token=bad) == DENIED
    assert await shared.login("admin", password="almost the password") == DENIED
    await shared.audited(user="admin", outcome=f"{DENIED}: the password is wrong")
    mistake = shared.command("user", "add", "admin", "--role", "admin", "--password-stdin", input="a new password")
    shown = [
        *(shared.lab.log, mistake.stdout, mistake.stderr, labgate("check", shared.lab.path, "--json").stdout),
        *(shared.arrange(*each.split()) for each in ("user list", "trust list", "audit export")),
    ]
    assert all(shown[2:])
    stored = b"".join(each.read_bytes() for each in shared.lab.state.glob("labgate.sqlite*"))
    assert b"$argon2id$" in stored

    signatures = [each.TokenData.decode().rpartition(".")[2] for each in (good, bad)]
    key = (shared.lab.state / "server-key.pem").read_text().splitlines()[5]
    for secret in ("same for admin", "almost the password", "a new password", key, *signatures):
        assert secret not in "".join(shown) and secret.encode() not in stored
    assert "argon2" not in "".join(shown)


async def test_a_mistake_gets_one_message(site):
    for arguments, password, words in (
        (["add", "Anonymous", "--role", "viewer", "--password-stdin"], "secret", "is not 'anonymous'"),
        (["add", "viewer", "--role", "viewer", "--password-stdin"], "\n", "one line of 1 to"),
        (["add", "viewer", "--role", "viewer", "--password-stdin"], "two\nlines", "one line of 1 to"),
        (["add", "viewer", "--role", "viewer"], "secret", "give --password-stdin"),
        (["remove", "viewer"], "", "there is no user 'viewer'"),
    ):
        with pytest.raises(UserError, match=words):
            site.arrange("user", *arguments, input=password)
    assert "There are no users" in site.arrange("user", "list")
