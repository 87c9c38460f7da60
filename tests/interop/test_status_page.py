"""The status page in Chromium, and the metrics and alert rules in promtool."""

import re
import signal
import subprocess
from pathlib import Path

import pytest

from tests.harness import eventually
from tests.harness.shared import ROOT
from tests.interop.chromium import expect, installed, page, tab_to
from tests.runtime.pumps import add_pump, going, let_pass
from tests.web.support import MARKUP, get

pytestmark = pytest.mark.interop
__all__ = ["page"]


async def fits_a_phone(page):
    await page.set_viewport_size({"width": 340, "height": 700})
    assert await page.evaluate("document.documentElement.scrollWidth") <= 340


async def test_live_values_by_keyboard_until_the_gateway_hangs_or_dies(lab, page):
    balance = lab.add("balance")
    lab.add("missing", plugged=False)
    balance.load("12.34", 0)
    await lab.start()
    await page.goto(lab.page)
    digits, banner = page.locator(".digits").first, page.get_by_role("alert")
    await expect(digits).to_have_text("12.3400 g")
    await expect(page.locator("main")).to_contain_text("1 thing needs attention")
    await fits_a_phone(page)

    link = page.get_by_role("link", name="balance", exact=True)
    await tab_to(page, link)
    balance.load("56.7", 0)
    await expect(digits).to_have_text("56.7000 g")
    await expect(link).to_be_focused()
    await page.keyboard.press("Enter")
    await expect(page.locator(".plot path")).to_have_attribute("d", re.compile("V"))
    await tab_to(page, page.get_by_role("button", name="Copy the NodeId of Health"))
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("status")).to_have_text("Copied")
    assert await page.evaluate("navigator.clipboard.readText()") == "ns=2;s=DeviceSet/balance/DeviceHealth"

    balance.send(MARKUP)
    await expect(page.locator("#counts")).to_contain_text("<img src=x")
    await eventually(lambda: balance.send(MARKUP) or page.locator("#wire").inner_text(), lambda text: MARKUP in text)
    await expect(page.locator("main img")).to_have_count(0)
    await fits_a_phone(page)

    lab.process.send_signal(signal.SIGSTOP)
    await expect(banner).to_contain_text("No contact with the gateway")
    await expect(digits).to_have_text("—")
    lab.process.send_signal(signal.SIGCONT)
    await expect(digits).to_have_text("56.7000 g")
    await expect(banner).to_be_hidden()
    await lab.stop(signal.SIGKILL)
    await expect(banner).to_be_visible()
    await expect(page.locator(".health, .digits, .quality")).to_have_text(["—"] * 4)


async def test_a_result_is_found_plotted_and_saved(lab, page):
    pump = add_pump(lab)
    device = await lab.serve("pump")
    other = await going(device)
    let_pass(pump, 30)
    await device.result(other)
    await device.reaches("Stopped")
    run_id = await device.start("Dispense", {"Volume": "2", "Rate": "6"}, samples=[MARKUP])
    await device.reaches("Execute")
    await page.goto(lab.page)
    await expect(page.get_by_role("progressbar")).to_be_visible()
    let_pass(pump, 30)
    result = await device.result(run_id)

    await page.get_by_role("link", name="Results").click()
    await expect(page.locator("tbody tr")).to_have_count(2)
    await page.get_by_label("Sample or run id").fill(MARKUP)
    await page.keyboard.press("Enter")
    await expect(page.locator("tbody tr")).to_have_count(1)
    await expect(page.locator("tbody")).to_contain_text(MARKUP)
    await fits_a_phone(page)
    await page.locator("tbody a").first.click()
    await expect(page.locator(".plot path").first).to_have_attribute("d", re.compile("L"))
    await expect(page.locator("main")).to_contain_text(MARKUP)
    await expect(page.locator("main img")).to_have_count(0)
    await fits_a_phone(page)
    async with page.expect_download() as waiting:
        await page.get_by_role("link", name="trace.csv").click()
    download = await waiting.value
    assert download.suggested_filename == "trace.csv"
    assert Path(await download.path()).read_bytes() == await result.download("FileSet/trace.csv")


async def test_promtool_accepts_the_metrics_and_each_alert_fires(lab):
    promtool = installed("promtool")
    lab.add("balance")
    await lab.serve("balance")
    metrics = (await get(lab.page, "/metrics")).body
    for command in ("check metrics", "check rules deploy/prometheus-rules.yaml", "test rules tests/web/alerts.yaml"):
        done = subprocess.run([promtool, *command.split()], input=metrics, cwd=ROOT, capture_output=True, timeout=60)
        assert done.returncode == 0, done.stdout + done.stderr
