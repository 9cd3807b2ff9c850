"""The page as `run` and `demo` serve it, each in a process of its own."""

import asyncio
import re
import signal

import httpx
import pytest
from playwright.async_api import expect

from rdr_simulator.model_files import connected_model, with_period
from tests.support.browser import cells, coloured_share, opened, row, tag
from tests.support.pages import MARKED_UP, MARKUP
from tests.support.processes import Process
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def inject(url, origin, **parameters):
    async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
        return await client.post(
            f"{url}/demo/inject", params=parameters, headers={"Origin": origin}
        )


async def test_run_shows_history_takes_no_injection_and_owns_up_to_outages(
    tab, tmp_path, model_of, monkeypatch
):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    plant_url, results_url = (f"opc.tcp://127.0.0.1:{free_port()}" for _ in range(2))
    url, path = f"http://127.0.0.1:{free_port()}", tmp_path / "plant.toml"
    text = connected_model(with_period(model_of(MARKED_UP), 0.2), plant_url, results_url, "h.db")
    path.write_text(f'{text}\n[web]\nurl = "{url}"\n', encoding="utf-8")
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(f'[[bias]]\nsensor = "{MARKUP}"\nsize = 15')
    options = ("--url", plant_url, "--scenario", scenario)
    with (
        Process(tmp_path / "simulator.log", "simulate", path, *options) as simulator,
        Process(tmp_path / "service.log", "run", path) as service,
    ):
        await asyncio.to_thread(service.wait_to_print, "Started.")
        async with opened(tab, url) as page:
            trend, notice = page.locator("#trend [role=img]"), page.get_by_role("alert")
            await expect(trend).to_have_attribute("aria-label", re.compile(f"{MARKUP}.*bias"))
            await expect(page.locator("#events")).to_contain_text(f"{MARKUP} reads 1")
            await expect(page.locator("#service-tile")).to_contain_text("Healthy")
            assert await coloured_share(trend) > 0.01

            assert await page.get_by_role("button", name="Bias", exact=True).count() == 0
            assert (await inject(url, url, action="bias", at="F2")).status_code == 404

            # A service that hangs leaves its port open, and the page's questions unanswered.
            await expect(row(page, "sensors", "F2")).to_contain_text("good")
            service.send(signal.SIGSTOP)
            await expect(notice).to_contain_text("STALE DATA This page has lost contact")
            assert (await cells(page, "sensors", "F2"))["Quality"] == "bad"
            service.send(signal.SIGCONT)
            await expect(notice).to_be_hidden()

            path.write_text(path.read_text("utf-8").replace("second", "renamed"), "utf-8")
            service.send(signal.SIGHUP)
            await expect(tag(page, "renamed")).to_be_visible()
            await expect(page.locator("#service-tile")).to_contain_text("Healthy")

            await asyncio.to_thread(simulator.end)
            await expect(notice).to_contain_text("STALE DATA No readings are arriving")


async def test_the_demos_buttons_act_on_its_plant(tab, tmp_path):
    with Process(tmp_path / "demo.log", "demo", "water") as demo:
        await asyncio.to_thread(demo.wait_to_print, "values")
        url = re.search(r"page: (\S+)", demo.printed)[1]
        async with opened(tab, url) as page:

            async def press(label, outcome):
                await page.get_by_role("button", name=label, exact=True).click()
                await expect(page.locator("#controls output")).to_contain_text(outcome)

            await press("Repair all", "everything is repaired")
            await tag(page, "F7").click()
            await expect(page.get_by_role("button", name="Leak", exact=True)).to_be_disabled()
            await press("Freeze", "F7 freezes")
            await expect(tag(page, "F7")).to_contain_text("■ stuck")
            await press("115%", "throughput moves to 115%")
            await expect(page.locator("#plant-tile")).to_contain_text("Moving")
        assert "injected   throughput moves to 115%" in demo.printed

        refused = await inject(url, url, action="bias", at="F77")
        assert (refused.status_code, "F7" in refused.json()["error"]) == (400, True)
        assert (await inject(url, "null", action="bias", at="F7")).status_code == 403
        assert demo.end() == 0
