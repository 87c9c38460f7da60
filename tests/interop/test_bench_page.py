"""A technician's jobs, in Chromium and by keyboard, with each screen checked at each size."""

import codecs
import csv
import io
import re
import zipfile
from pathlib import Path

import anyio
import pytest

from tests.control.station import serve_station
from tests.harness import eventually
from tests.interop.chromium import confirm, expect, looks_right, page, press, tab_to
from tests.runtime.pumps import add_pump, going, heard, let_pass
from tests.security.support import Site, password_of
from tests.web.support import MARKUP, secure

pytestmark = pytest.mark.interop
__all__ = ["page"]

FORMULA = "=1+1 é"
VIALS = {"vial": {"name": "Vial 10 mL", "nominal_weight": 10, "minus_tolerance": 0.1, "plus_tolerance": 0.2}}
CHECKS = {"daily": {"every_days": 1, "check_weight": 100, "tolerance": 0.001}, "clean": {"every_days": 7}}


async def scan(page, text):
    await expect(page.get_by_label("Sample id")).to_be_focused()
    await page.keyboard.type(text)
    if not text:  # Within a second of the last sample, Enter alone counts as a double press.
        await page.wait_for_timeout(1100)
    await page.keyboard.press("Enter")


async def says(page, text):
    await expect(page.locator(".reply").filter(has_text=text)).to_be_in_viewport()


async def downloaded(page, name):
    async with page.expect_download() as waiting:
        await press(page, name)
    return Path(await (await waiting.value).path()).read_bytes()


async def test_a_days_weighings_from_the_login_to_the_spreadsheet(lab, page):
    site = Site(lab)
    balance = site.balance
    lab.mapping["instruments"]["b"] |= {"products": VIALS, "maintenance": CHECKS}
    secure(lab)
    balance.load("2", 0)
    await site.staffed()
    await page.goto(lab.page + "instruments/b/samples")
    await page.locator("main").get_by_role("link", name="Log in").click()
    await expect(page.get_by_label("Name")).to_be_focused()
    await page.keyboard.type("admin")
    await page.keyboard.press("Tab")
    await page.keyboard.type("wrong\n")
    await says(page, "The name or the password is wrong")
    await looks_right(page, "login")
    await expect(page.get_by_label("Password")).to_be_focused()
    await page.keyboard.type(password_of("admin") + "\n")

    await expect(page.locator(".large .digits")).to_have_text("2.0000 g")
    await press(page, "Tare")
    await expect(page.locator(".large .mark")).to_have_text("Net")
    await page.get_by_label("Choose product").select_option("vial")
    await press(page, "Choose product")
    await expect(page.locator(".band")).to_contain_text("Too low")
    balance.load("12.05", 0)
    await expect(page.locator(".band")).to_contain_text("Within tolerance")
    await scan(page, MARKUP)
    await page.keyboard.press("Enter")  # A scanner that ends with CR and LF.
    await says(page, f"Stored {MARKUP}: 10.0500 g. It has passed.")
    balance.load("12.5", 0)
    await scan(page, FORMULA)
    await says(page, "It has FAILED")
    balance.load("999", 0)
    await scan(page, "heavy")
    await says(page, "overloaded")
    await expect(page.get_by_label("Sample id")).to_have_value("heavy")
    await page.keyboard.press("Delete")

    balance.load("12", 0)
    sheet = "No;Sample ID\r\n1;Ä-1\r\n2;Ä-2\r\n3;Ä-3\r\n4;Ä-4\r\n".encode("utf-16")
    await page.get_by_label("CSV file").set_input_files({"name": "l.csv", "mimeType": "text/csv", "buffer": sheet})
    await press(page, "Load the list")
    await expect(page.locator("#sample-hint")).to_contain_text("Ä-1")
    await scan(page, "")
    await expect(page.locator("#sample-hint")).to_contain_text("Ä-2")
    await press(page, "Skip this sample")
    await page.reload()
    await expect(page.locator("#sample-hint")).to_contain_text("Ä-3")
    await scan(page, "")
    await says(page, "Stored Ä-3")
    await expect(page.locator("main")).to_contain_text("2 of 4 done")
    await looks_right(page, "weigh")

    await press(page, "Weigh the check weight")
    await says(page, "Stored daily")
    await expect(page.locator(".attention")).to_contain_text("has failed")
    await press(page, "Start clean")
    await page.get_by_label("Comment on clean").fill(MARKUP)
    await page.keyboard.press("Enter")
    await says(page, "result is stored")

    await page.get_by_label("Sections").get_by_role("link", name="Results").click()
    await expect(page.get_by_role("heading", name="7 results")).to_be_visible()
    await looks_right(page, "results")
    await page.get_by_label("Separator").select_option("semicolon")
    data = await downloaded(page, "Download CSV")
    rows = list(csv.DictReader(io.StringIO(data.decode("utf-8-sig")), delimiter=";"))
    assert data.startswith(codecs.BOM_UTF8) and {each["user"] for each in rows} == {"admin"}
    assert [(each["samples"], each["Net Weight (g)"], each["verdict"]) for each in rows[:3]] == [
        (MARKUP, "10,0500", "passed"),
        (f"'{FORMULA}", "10,5000", "failed"),
        ("heavy", "", "none"),
    ]
    assert zipfile.ZipFile(io.BytesIO(await downloaded(page, "Download with files"))).read("results.csv") == data

    await page.get_by_label("Sample or run id").fill(" ä-")
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr")).to_have_count(2)
    other = await page.context.new_page()
    await other.goto(lab.page + "instruments/b/samples")
    await scan(other, "Ä-3")
    await expect(page.locator("tbody tr")).to_have_count(3)
    await other.close()
    await page.locator("tbody a").first.click()
    await expect(page.get_by_role("heading", level=1)).to_have_text("Ä-3")
    assert "asm.manifest" not in await page.content()
    await looks_right(page, "result")
    assert len(re.findall(rb"/Type /Page\b", await page.pdf(format="A4"))) == 1
    await page.get_by_role("link", name="All results of").click()
    await expect(page.locator("main")).to_contain_text("2 results")
    await looks_right(page, "sample")
    assert len(re.findall(rb"/Type /Page\b", await page.pdf(format="A4"))) == 1
    await page.get_by_role("link", name="Audit").click()
    await expect(page.locator("tbody")).to_contain_text(MARKUP[:10])
    await looks_right(page, "audit")

    site.arrange("user", "remove", "admin")
    await expect(page.get_by_role("heading", name="Log in")).to_be_visible()


async def test_a_program_is_uploaded_started_held_and_stopped(lab, page):
    lab.mapping["web"]["operate"] = True
    lab.add("circulator", "julabo", allow_unattended=True, alarms={"Temperature": {"low": 5, "high": 15}})
    lab.add("balance").load("12.34", 0)
    lab.add("missing", plugged=False)
    pump = add_pump(lab)
    device = await lab.serve("circulator")
    await page.goto(lab.page + "instruments/circulator/programs")
    program = "parameter Target = 30\nset Temperature to {Target}\nswitch Temperature on\n%s\nswitch Temperature off"
    await page.get_by_label("paste its text").fill(program % "hold <b>long</b>")
    await page.get_by_label("Name", exact=True).fill("warm")
    await press(page, "Upload")
    await expect(page.locator(".reply mark")).to_have_text("hold <b>long</b>")
    await looks_right(page, "upload")
    await page.get_by_label("paste its text").fill(program % "hold 1 h")
    await press(page, "Upload")
    await page.get_by_label("Target").fill("37")
    await page.keyboard.press("Enter")
    await looks_right(page, "question")
    await confirm(page, "Start warm on circulator, with Target 37?")
    await device.functions.becomes("Temperature/TargetValue", 37)
    await expect(page.locator(".mark").first).to_have_text("On")
    await press(page, "Hold")
    await device.reaches("Held")
    await press(page, "Go on")
    await confirm(page, "Let circulator go on?")
    await device.reaches("Execute")

    pumping = device.browser.device("pump")
    await going(pumping)
    let_pass(pump, 5)
    await page.goto(lab.page)
    await expect(page.locator(".attention")).to_contain_text("above its limit")
    await looks_right(page, "overview")
    pump.mute()
    card = page.locator("article").filter(has_text="new-era-pump")
    await expect(card).to_contain_text("Unknown whether Dispense is still running")
    await expect(card.get_by_role("progressbar")).to_have_count(0)
    await press(page, "Stop pump")
    await says(page, "the instrument is offline")

    await page.get_by_role("link", name="Alarms").click()
    await looks_right(page, "alarms")
    await page.get_by_label("Comment on circulator/alarm").fill("It is meant to be warm")
    await page.keyboard.press("Enter")
    await expect(page.locator(".attention")).to_contain_text("Acknowledged by anonymous")
    await page.get_by_role("button", name="Stop circulator").click()
    await device.reaches("Stopped")
    await page.reload()
    assert b"meant to be warm" in await downloaded(page, "Download CSV")

    await page.goto(lab.page + "instruments/circulator")
    await expect(page.locator(".last")).to_contain_text("stopped early")
    await expect(page.locator(".plot line.limit")).to_have_count(2)
    await page.get_by_label("Set: Temperature").fill("9999")
    await page.keyboard.press("Enter")
    await confirm(page, "Set Temperature to 9999 °C?")
    await says(page, "VALUE TOO LARGE")
    await looks_right(page, "instrument")
    await page.locator(".last a").click()
    await looks_right(page, "run")
    assert len(re.findall(rb"/Type /Page\b", await page.pdf(format="A4"))) == 1


async def test_selectors_covers_and_readings(lab, page):
    lab.mapping["web"]["operate"] = True
    _, device = await serve_station(lab)
    await page.goto(lab.page + "instruments/station")
    await page.get_by_label("Move: Position").select_option(label="To waste")
    await press(page, "Move")
    await page.get_by_role("link", name="Cancel").click()
    await page.wait_for_timeout(1100)
    assert await device.functions.value("Position/CurrentValue") != 3
    await press(page, "Move")
    await confirm(page, "Move Position to To waste?")
    await device.functions.becomes("Position/CurrentValue", 3)
    await press(page, "Open")
    await confirm(page, "Open Door?")
    await expect(page.get_by_role("region", name="Door").locator(".digits")).to_have_text("Opened")
    await looks_right(page, "station")
    await tab_to(page, page.get_by_role("link", name="Measure"))
    await page.keyboard.press("Enter")
    await scan(page, "S-1")
    await says(page, "Stored S-1")
    await looks_right(page, "measure")


async def test_no_command_is_sent_twice_or_late(lab, page):
    lab.mapping["web"]["operate"] = True
    balance, pump = lab.add("balance"), add_pump(lab)
    await lab.serve("balance")
    await page.goto(lab.page + "instruments/balance")
    await page.get_by_role("button", name="Tare", exact=True).dblclick(delay=120)
    await says(page, "Tare: done")
    await page.reload()
    await page.goto(lab.page + "instruments/pump/programs")
    await page.get_by_label("Volume").fill("2")
    await page.get_by_label("Rate").fill("6")
    await page.get_by_role("button", name="Start Dispense").dblclick(delay=120)
    await confirm(page, "Start Dispense")
    await page.keyboard.press("Enter")
    await eventually(lambda: heard(pump, "RUN"))
    await page.go_back()

    async def stall(route):
        await anyio.sleep(5.5)
        await route.continue_()

    await page.route("**/commands", stall)
    await press(page, "Zero")
    await says(page, "This came too late, so nothing was sent")
    assert (balance.heard.count("T"), balance.heard.count("Z"), heard(pump, "RUN")) == (1, 0, 1)
