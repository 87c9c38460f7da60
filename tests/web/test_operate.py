"""Who may send what from the page, and that nothing is sent twice or late. Against the running process."""

import re
import time
from urllib.parse import quote, urlsplit

import anyio
import pytest

from labgate.config import load_mapping
from labgate.security import SecurityError
from labgate.yamlfile.documents import ConfigError
from tests.cli.support import invoke
from tests.harness import eventually
from tests.security.support import Site, password_of
from tests.web.support import MARKUP, Visitor, secure, status

TARE = {"operation": "CurrentWeight/Tare"}
AFAR = {"X_Forwarded_For": "192.0.2.1"}


async def logged_in(lab, user):
    visitor = Visitor(lab, **AFAR)
    assert (await visitor.log_in(user, password_of(user))).status == 303
    return visitor


async def test_each_kind_of_caller_on_each_route(lab):
    site = Site(lab)
    secure(lab)
    site.balance.load("5", 0)
    await site.staffed()
    visitors = {"stranger": Visitor(lab, **AFAR), "local": Visitor(lab)}
    visitors |= {role: await logged_in(lab, role) for role in ("viewer", "operator", "admin")}
    await eventually(lambda: status(lab.path), lambda told: told.exit_code == 0 and "https://" in told.stdout)
    stored = await visitors["operator"].command("measure", template="Register Weight", sample=f" {MARKUP} ")
    assert f"Stored {MARKUP}: 5.0000 g" in stored.text and b"<img" not in stored.body
    [result] = stored.links("/results/")
    assert "by operator" in (await visitors["viewer"].get(result)).text

    public = [
        "/",
        "/frame",
        "/instruments/b",
        "/instruments/b/programs",
        "/status.json",
        "/healthz",
        "/metrics",
        "/login",
    ]
    public += ["/instruments/b/history?value=CurrentWeight&span=day"]
    records = ["/results", "/results.csv", "/results.zip", result, f"{result}/0", "/sample?id=" + quote(MARKUP)]
    records += ["/alarms", "/alarms.csv", "/instruments/b/samples"]
    for kind, visitor in visitors.items():
        for path in (*public, *records, "/audit", "/audit.csv"):
            may = path in public or kind == "admin" or (path in records and kind != "stranger")
            reply = await visitor.get(path)
            assert reply.status == (200 if may else 403), (kind, path)
            assert kind != "stranger" or path in records or b"onerror" not in reply.body
            assert kind != "stranger" or path in records or not reply.links("/results/")
            assert kind in ("operator", "admin") or b'action="/commands"' not in reply.body
        before, may = site.balance.heard.count("T"), kind in ("operator", "admin")
        assert (await visitor.command("operation", **TARE)).status == (200 if may else 403)
        assert site.balance.heard.count("T") == before + may
        for action in (
            ()
            if may
            else (
                "stop",
                "abort",
                "hold",
                "unhold",
                "clear",
                "start",
                "measure",
                "upload",
                "remove",
                "load-list",
                "close-list",
                "skip",
                "acknowledge",
            )
        ):
            assert (await visitor.command(action, template="Set Zero", sample="s", text="s")).status == 403, action
    [denied, *_] = await site.audited(user="viewer", outcome="BadUserAccessDenied")
    assert (denied["application"], denied["address"]) == ("urn:labgate:page", "127.0.0.1")
    trail = await visitors["admin"].get("/audit?text=VIEWER")
    assert "BadUserAccessDenied" in trail.text and "Good, as operator" not in trail.text

    operator, other = visitors["operator"], await visitors["admin"].ticket()
    own = f"https://{urlsplit(lab.page).netloc}"
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": own[:-1]},
        {"Sec_Fetch_Site": "same-site"},
    ):
        assert (await operator.command("operation", headers=headers, **TARE)).status == 403
        assert (await operator.post("/logout", {}, **headers)).status == 403
    for ticket in ("", "é", other, "9" + await operator.ticket()):
        assert (await operator.command("operation", ticket=ticket, **TARE)).status == 403
    assert (await operator.get("/commands")).status == 405 and site.balance.heard.count("T") == 2
    assert (await operator.command("operation", headers={"Origin": own}, **TARE)).status == 200

    ticket = await operator.ticket()
    site.arrange("user", "remove", "operator")
    assert (await operator.command("operation", ticket=ticket, **TARE)).status == 403
    await site.audited(user="operator", action="session ended")
    await visitors["admin"].post("/logout", {})
    assert (await visitors["admin"].get("/results")).status == 403 and site.balance.heard.count("T") == 3

    guesser = Visitor(lab)
    refusals = [(await guesser.log_in("viewer", "guess")).text for _ in range(7)]
    assert "is wrong" in refusals[0] and "Too many wrong passwords" in refusals[-1]
    assert "is wrong" in (await guesser.log_in("nobody", "guess")).text
    for back, goes_to in [("/results?job=1", "/results?job=1"), ("//other.example", "/"), ("/\\other.example", "/")]:
        reply = await guesser.post("/login", {"name": "admin", "password": password_of("admin"), "back": back})
        assert reply.headers["Location"] == goes_to
    assert all(word in reply.headers["Set-Cookie"] for word in ("HttpOnly", "SameSite=strict", "Secure"))


async def test_a_command_is_sent_once_on_time_and_after_its_question(lab):
    lab.mapping["web"]["operate"] = True
    balance = lab.add("b")
    lab.add("bath", "julabo")
    device = await lab.serve("bath")
    await device.browser.device("b").online()
    visitor = Visitor(lab)
    form = {"ticket": await visitor.ticket(), "action": "operation", "instrument": "b", "back": "/instruments/b"} | TARE
    async with anyio.create_task_group() as clicks:
        for _ in range(3):
            clicks.start_soon(visitor.post, "/commands", form)
    again = await visitor.post("/commands", form)
    assert (again.status, again.headers["Location"], balance.heard.count("T")) == (303, "/instruments/b", 1)

    old = await visitor.ticket()
    asked = await visitor.command("operation", "bath", operation="Temperature/Switch on")
    assert "Switch Temperature on?" in asked.text and "Off" in (await visitor.get("/")).text
    fields = dict(re.findall(r'name="(\w+)" value="([^"]*)"', asked.body.decode()))
    assert (await visitor.post("/commands", fields)).status == 303
    assert "Switch off bath Temperature" in (await visitor.get("/results")).text
    refused = await visitor.command("operation", "bath", operation="Temperature/Set", value="37,5")
    assert refused.status == 400 and "has a comma" in refused.text

    await anyio.sleep(float(old.partition("_")[0]) - time.monotonic() + 0.01)
    late = await visitor.command("operation", ticket=old, operation="CurrentWeight/Zero")
    assert late.status == 409 and "too late" in late.text and "Z" not in balance.heard
    assert (await visitor.command("operation", "bath", ticket=old, operation="Temperature/Switch off")).status == 200
    assert "Switch off" not in (await visitor.get("/results")).text

    await device.unit.call("Lock/InitLock", "mine")
    locked = await visitor.command("operation", "bath", operation="Temperature/Set", value="30 °C", confirmed="yes")
    assert locked.status == 409 and "locked by" in locked.text
    assert (await Visitor(lab, **AFAR).command("operation", ticket=await visitor.ticket(), **TARE)).status == 403
    assert (await visitor.post("/commands", {}, Content_Length=str(10**9))).status == 413
    await lab.crash_and_restart()
    assert "before a restart" in (await visitor.post("/commands", form)).text and balance.heard.count("T") == 1


async def test_a_list_of_samples_outlives_a_crash_and_counts_only_what_is_stored(lab):
    lab.mapping["web"]["operate"] = True
    balance = lab.add("b")
    device, visitor = await lab.serve("b"), Visitor(lab)
    await device.run("Register Weight", samples=["B"])
    assert "has 4 samples" in (await visitor.command("load-list", text="a\r\nB\r\na\r\nc")).text
    await device.run("Register Weight", samples=["A"])
    lapsed = await visitor.command("measure", template="Register Weight", scan="007", next="B")
    assert lapsed.status == 409 and "scan it again" in lapsed.text
    balance.load("999", 0)
    assert (await visitor.command("measure", template="Register Weight", next="B")).status == 409
    await lab.crash_and_restart()
    shown = (await visitor.get("/instruments/b/samples")).text
    assert "1 of 4 done" in shown and "Next in the list: B" in shown
    assert "has changed" in (await visitor.command("skip", place="1", sample="c")).text
    await visitor.command("skip", place="1", sample="B")
    assert "Next in the list: a" in (await visitor.get("/instruments/b/samples")).text


async def test_operating_beyond_loopback_needs_tls(lab):
    lab.mapping["web"] = {"host": "0.0.0.0", "operate": True}
    with pytest.raises(ConfigError, match=r"passwords would cross the network unencrypted: give web\.tls"):
        load_mapping(lab.write())
    secure(lab)
    assert invoke("check", lab.write()).exit_code == 0
    (lab.folder / "page.key").write_text("no key")
    with pytest.raises(SecurityError, match="must be the key of"):
        invoke("check", lab.write())
