"""Chromium, driven by Playwright, and what the tests ask of a page."""

import io
from contextlib import asynccontextmanager

import numpy as np
from matplotlib.image import imread
from playwright.async_api import async_playwright, expect

from tests.support.live import PATIENCE
from tests.support.tools import require

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-lcd-text",  # which would give grey letters coloured edges
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@asynccontextmanager
async def chromium_tab():
    """One serves all tests, because to open a tab costs more than most of them do."""
    program = require("chromium")
    expect.set_options(timeout=1000 * PATIENCE)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=_FLAGS)
        viewport = {"width": 1440, "height": 900}
        tab = await browser.new_page(viewport=viewport, timezone_id="Asia/Tokyo")
        tab.set_default_timeout(1000 * PATIENCE)
        yield tab
        await browser.close()


@asynccontextmanager
async def opened(tab, url):
    """The page. It must have no error, break no policy, and ask nothing of any other address."""
    faults = []

    def note_message(message):
        # That the service refuses a request, or is gone, is for the test to judge.
        is_network = any(word in message.text for word in ("load resource", "fetch", "timed out"))
        if not is_network:
            faults.append(message.text)

    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": note_message,
        "request": lambda request: request.url.startswith(url) or faults.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        await tab.goto(url)
        yield tab
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
        await tab.goto("about:blank")
        assert faults == []


def rows(page, table):
    return page.locator(f"#{table} [role=rowgroup] > [role=row]")


def row(page, table, name):
    return rows(page, table).filter(has=page.get_by_text(name, exact=True))


async def cells(page, table, name):
    """A row's texts, by their columns' titles."""
    titles = await page.locator(f"#{table} [role=columnheader]").all_text_contents()
    texts = await row(page, table, name).locator("[role=cell]").all_text_contents()
    return dict(zip(titles, texts, strict=True))


def number(text):
    return float(text.replace("\u202f", "").replace("−", "-").removesuffix("%"))


def tag(page, name):
    """A sensor or a balance on the flowsheet."""
    return page.locator("#flowsheet .tag").filter(has=page.get_by_text(name, exact=True))


async def coloured_share(locator):
    """The share of its pixels that are not grey."""
    pixels = imread(io.BytesIO(await locator.screenshot()))[..., :3]
    return (np.ptp(pixels, axis=-1) > 0.08).mean()
