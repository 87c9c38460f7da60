"""The page in Chromium, on instruments that print or scan, and when things go wrong."""

import re
import time
from contextlib import closing

import anyio
import pytest

from labgate.store import Database, history
from labgate.web.tickets import LIFETIME
from tests.control.support import full_disk
from tests.delivery.support import reload
from tests.harness import eventually
from tests.interop.chromium import confirm, expect, looks_right, page, press
from tests.interop.test_bench_page import says, scan
from tests.runtime.pumps import add_pump, heard

pytestmark = pytest.mark.interop
__all__ = ["page"]

DAY = 86_400


async def test_each_weight_is_stored_under_the_sample_that_is_meant(lab, page):
    lab.mapping["web"]["operate"] = True
    scanner, keyed = lab.add("scanner", "barcode-scanner"), lab.add("keyed", "sartorius-sbi", acquire="print")
    check = {"every_days": 1, "check_weight": 100, "tolerance": 0.001, "blocks": True}
    balance = lab.add("b", samples_from="scanner", maintenance={"daily": check})
    device = await lab.serve("b")

    await page.goto(lab.page + "instruments/keyed/samples")
    await scan(page, "first")
    await device.browser.device("keyed").reaches("Execute")
    await scan(page, "early")
    await looks_right(page, "waiting")
    keyed.load("12.34", 0)
    keyed.press_print()
    await says(page, "Stored first: 12.34")
    await says(page, "early was not stored")

    balance.load("99", 0)
    await page.goto(lab.page + "instruments/b/samples")
    await expect(page.locator(".large .digits")).to_have_text("99.0000 g")
    await press(page, "Weigh the check weight")
    await says(page, "It has FAILED")
    await scan(page, "blocked")
    await says(page, "Refused")
    await looks_right(page, "blocked")
    await page.keyboard.press("Delete")
    balance.load("100", 0)
    await expect(page.locator(".large .digits")).to_have_text("100.0000 g")
    await press(page, "Weigh the check weight")
    await says(page, "It has passed")
    scanner.scan("007")
    await expect(page.locator("#sample-hint")).to_contain_text("007")
    await scan(page, "")
    await says(page, "Stored 007")

    await page.get_by_role("button", name="Tare", exact=True).focus()
    await page.keyboard.type("on-a-button\n")
    await says(page, "Stored on-a-button")
    await press(page, "Open")
    await says(page, "Open Draft shield?")
    await page.wait_for_timeout(400)
    await page.keyboard.type("on-a-question\n")
    await says(page, "Stored on-a-question")
    assert "T" not in balance.heard and not any(each.startswith("WS ") for each in balance.heard)
    await press(page, "Open")
    await confirm(page, "Open Draft shield?")
    await expect(page.locator("main")).to_contain_text("Draft shield: Opened")

    with full_disk(lab):
        await page.get_by_label("Sample id").focus()
        await scan(page, "no-room")
        await says(page, "Refused")
        await expect(page.get_by_label("Sample id")).to_have_value("no-room")
        await expect(page.locator(".attention")).to_contain_text("Gateway")
        await looks_right(page, "full")
    del lab.mapping["instruments"]["b"]
    await reload(lab)
    await expect(page.locator("main")).to_contain_text("The mapping has no instrument 'b'")


async def test_a_failed_run_an_action_and_a_machines_program(lab, page):
    lab.mapping["web"]["operate"] = True
    pump, _, _ = add_pump(lab), lab.add("elite", "harvard-elite", allow_unattended=True), lab.add("mill", "haas-serial")
    await lab.serve("pump")
    await page.goto(lab.page + "instruments/pump/programs")
    await page.get_by_label("Volume").fill("2")
    await page.get_by_label("Rate").fill("6")
    await page.keyboard.press("Enter")
    await confirm(page, "Start Dispense")
    await eventually(lambda: heard(pump, "RUN"))
    pump.stall()
    await expect(page.locator(".attention")).to_contain_text("stalled")
    await looks_right(page, "failed")
    await press(page, "Clear")
    await expect(page.locator(".run")).to_contain_text("No program is running")

    await page.goto(lab.page + "instruments/elite/programs?template=Dispense")
    await page.get_by_label("Volume").fill("999")
    await page.keyboard.press("Enter")
    await confirm(page, "Volume 999")
    await says(page, "Refused")
    await page.get_by_label("Volume").fill("0.001")
    await page.wait_for_timeout(1100)
    await page.keyboard.press("Enter")
    await confirm(page, "Volume 0.001")
    await expect(page.locator(".last")).to_contain_text("completed")

    await page.goto(lab.page + "instruments/mill/programs")
    program = {"name": "part.nc", "mimeType": "text/plain", "buffer": b"%\r\nO01234\r\nG0 X0\r\nM30\r\n%\r\n"}
    await page.get_by_label("Choose its file").set_input_files(program)
    await press(page, "Upload")
    await expect(page.get_by_role("button", name="Start O01234")).to_be_visible()
    await looks_right(page, "mill")


async def test_long_plots_and_a_browser_with_no_script(lab, page):
    lab.mapping["web"]["operate"] = True
    balance = lab.add("b")
    lab.add("bath", "julabo", alarms={"Temperature": {"high": 45}})
    now = int(time.time())
    times = [
        at for at in range(now - 9 * DAY, now - 600, 60) if not (3 < (now - at) / 3600 < 5 or 4 < (now - at) / DAY < 5)
    ]
    lines = [(at * 10**6, f"GOOD {90 if at == times[100] else 30 + at // 3600 % 6}") for at in times]
    lab.state.mkdir(exist_ok=True)
    with closing(Database(lab.state)) as store:
        await store.write(history.append, {"bath/Temperature/degC": lines})
    await lab.serve("b")
    for span, pieces in (("day", 3), ("month", 4)):
        await page.goto(lab.page + f"instruments/bath?span={span}")
        plot = page.locator(".plot").first
        await expect(plot.locator("path")).to_have_attribute("d", re.compile(f"^(M[^M]+){{{pieces}}}$"))
        await expect(plot).not_to_contain_text("Loading")
        await looks_right(page, span)
    await expect(plot).to_contain_text("100")

    plain = await page.context.browser.new_page(java_script_enabled=False)
    balance.load("5", 0)
    await plain.goto(lab.page + "instruments/b/samples")
    await plain.get_by_label("Sample id").fill("slow")
    await anyio.sleep(LIFETIME + 0.1)
    await plain.keyboard.press("Enter")
    await expect(plain.locator(".reply")).to_contain_text("Nothing is sent yet")
    await plain.get_by_role("button", name="Yes, do it").click()
    await expect(plain.locator(".reply")).to_contain_text("Stored slow: 5.0000 g")
    await plain.reload()
    await expect(plain.locator(".reply")).to_contain_text("was not repeated")
    await plain.goto(lab.page + "results")
    await expect(plain.locator("tbody tr")).to_have_count(1)
