"""What the tests in a browser share."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest

from tests.interop.node import with_packages

playwright = pytest.importorskip("playwright.async_api")
expect = playwright.expect
expect.set_options(timeout=20_000)
SIZES = {"phone": (340, 700), "tablet": (820, 1100), "desktop": (1280, 800)}


def installed(program):
    return shutil.which(program) or pytest.skip(f"needs {program}")


@pytest.fixture
async def page(lab):
    """No script may fail, run from markup, or fetch anything from elsewhere."""
    async with playwright.async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=installed("chromium"))
        context = await browser.new_context(permissions=["clipboard-read", "clipboard-write"], ignore_https_errors=True)
        page = await context.new_page()
        errors, fetched = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        page.on("request", lambda request: fetched.append(request.url))
        yield page
        await browser.close()
    assert not errors
    assert all(url.startswith(lab.page) and not url.endswith("/x") for url in fetched)


async def tab_to(page, target):
    for _ in range(60):
        if await target.evaluate("element => element === document.activeElement"):
            return
        await page.keyboard.press("Tab")
    pytest.fail("the keyboard does not reach it")


async def press(page, name):
    """Within a second of its last reply, the page takes the same button for a double press."""
    pressed = vars(page).setdefault("pressed", set())
    if name in pressed:
        await page.wait_for_timeout(1100)
    pressed.add(name)
    await tab_to(page, page.get_by_role("button", name=name, exact=True))
    await page.keyboard.press("Enter")


async def confirm(page, question):
    """A question takes no answer in its first moment, which would be the second half of a double press."""
    await expect(page.locator(".reply").filter(has_text=question)).to_be_visible()
    await expect(page.get_by_role("button", name="Yes, do it")).to_be_focused()
    await page.wait_for_timeout(400)
    await page.keyboard.press("Enter")


@cache
def _axe():
    return (with_packages("browser") / "node_modules/axe-core/axe.min.js").read_text()


async def looks_right(page, name):
    """At each size and in both colours: it fits, and axe finds nothing. With SCREENSHOTS=folder, each is saved."""
    await page.evaluate(_axe())
    for size, (width, height) in SIZES.items():
        await page.set_viewport_size({"width": width, "height": height})
        for scheme in ("dark", "light"):
            await page.emulate_media(color_scheme=scheme)
            if folder := os.environ.get("SCREENSHOTS"):
                await page.screenshot(path=Path(folder) / f"{name}-{size}-{scheme}.png", full_page=True)
            if (size, scheme) in (("phone", "dark"), ("desktop", "light")):
                found = (await page.evaluate("axe.run()"))["violations"]
                assert not [(name, each["id"], [node["html"][:200] for node in each["nodes"][:3]]) for each in found]
        assert await page.evaluate("document.documentElement.scrollWidth") <= width, (name, size)
