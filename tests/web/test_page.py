"""The live page in Chromium, on steps that the test makes."""

from datetime import timedelta

import numpy as np
import pytest
from playwright.async_api import expect

from opcua_rdr import Sample
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Bias, Dropout, Leak, Throughput
from rdr_simulator.model_files import with_period
from rdr_simulator.plant import Plant
from tests.support.browser import cells, coloured_share, number, opened, row, rows, tag
from tests.support.live import START
from tests.support.pages import MARKED_UP, MARKUP, PIPE, pipes, samples, staged

pytestmark = pytest.mark.asyncio(loop_scope="session")


def answer(page, question):
    return page.locator(f"#{question}-tile")


async def test_the_page_is_grey_until_something_is_wrong(tab):
    model = with_period(load_case("water"), 60)
    plant = Plant(model)
    async with staged(model) as (service, url):
        service.take(samples(plant, 60))
        async with opened(tab, url) as page:
            await expect(answer(page, "service")).to_contain_text("Healthy")
            await expect(answer(page, "plant")).to_contain_text("Steady")
            await expect(answer(page, "instruments")).to_contain_text("None needs a visit")
            await expect(page.locator("#clock")).to_contain_text("2026-01-01 09:59:00 (Asia/Tokyo)")
            await expect(page.locator("#trend-note")).to_contain_text("Add [outputs.historian]")
            assert await coloured_share(page.locator("body")) == 0
            shown, result = await cells(page, "sensors", "F2"), service.latest.result
            figures = [number(shown[title]) for title in ("Raw", "Reconciled", "± σ")]
            expected = [result.raw[1], result.reconciled[1], result.sigma[1]]
            assert figures == pytest.approx(expected, abs=0.05)

            plant.inject(Bias(sensor="F3", size=10), Leak(balance="N2", share=0.06, at=60))
            service.take(samples(plant, 100))
            await expect(answer(page, "instruments")).to_contain_text("1 needs a visit")
            await expect(answer(page, "losses")).to_contain_text("N2 loses 2")
            await expect(tag(page, "N2")).to_contain_text("■ leak")
            await expect(tag(page, "F3")).to_contain_text("■ bias")
            await expect(page.locator("#attention .badge")).to_have_text(["■ leak", "■ bias"])
            await expect(page.locator("#events li").first).to_contain_text("N2 has been losing")
            await expect(rows(page, "sensors").first).to_contain_text("F3■ bias")
            await expect(rows(page, "flows")).to_contain_text(["inF2", "outF4", "outF5"])
            assert await coloured_share(tag(page, "N2")) > 0.5

            plant.inject(Throughput(factor=1.2, over=20))
            service.problems = ("The historian is away.",)
            service.engine.exclude("P1")
            service.take(samples(plant, 10))
            await expect(answer(page, "plant")).to_contain_text("Moving")
            await expect(answer(page, "service")).to_contain_text("The historian is away.")
            await expect(tag(page, "P1")).to_contain_text("excluded")


async def test_an_imbalance_is_shown_at_its_balance(tab, model_of):
    plant = Plant(model := model_of(PIPE))
    plant.inject(Bias(sensor="B", size=10))
    async with staged(model) as (service, url), opened(tab, url) as page:
        service.take(samples(plant, 80))
        await expect(answer(page, "losses")).to_contain_text("▲ 1 imbalance")
        await expect(tag(page, "pipe")).to_contain_text("▲ imbalance")
        await expect(page.locator("#attention")).to_contain_text("Candidates, likeliest first")


async def test_a_plant_that_is_not_diagnosed_is_not_called_sound(tab, model_of):
    model = model_of(f"{PIPE}\ndiagnosis = {{ enabled = false }}")
    async with staged(model) as (service, url), opened(tab, url) as page:
        service.take(samples(Plant(model), 1))
        for question in ("plant", "instruments", "losses"):
            await expect(answer(page, question)).to_contain_text("Not watched")


async def test_names_stay_text(tab, model_of):
    plant = Plant(model := model_of(MARKED_UP))
    plant.inject(Bias(sensor=MARKUP, size=12, at=50))
    async with staged(model) as (service, url), opened(tab, url) as page:
        service.problems = (f"{MARKUP} is unknown.",)
        service.take(samples(plant, 100))
        for place in ("#instruments-tile", "#flowsheet", "#attention", "#events", "#chosen"):
            await expect(page.locator(place)).to_contain_text(MARKUP)
        await expect(row(page, "sensors", MARKUP)).to_contain_text("<!--<b>feed</b>")
        assert model.name in await page.title()

        await tag(page, "<b>first</b>").click()
        await page.reload()
        await expect(page.locator("#chosen")).to_contain_text("<b>first</b>")
        assert await page.locator("b").count() == 0


async def test_each_kind_of_stale_data_gets_the_notice(tab, model_of):
    plant = Plant(model := with_period(model_of(PIPE), 0.5))
    async with staged(model) as (service, url), opened(tab, url) as page:
        notice = page.get_by_role("alert")
        await expect(notice).to_contain_text("The service is starting.")

        plant.inject(Dropout(lasts=1))
        service.take(samples(plant, 1))
        await expect(notice).to_contain_text("STALE DATA No readings are arriving")

        service.take(samples(plant, 1))
        await expect(notice).to_be_hidden()
        await expect(row(page, "sensors", "A")).to_contain_text("good")

        await expect(notice).to_contain_text("STALE DATA The service has stopped computing.")
        await expect(notice).to_be_in_viewport()
        await expect(answer(page, "instruments")).to_contain_text("Unknown")
        await expect(tag(page, "A").locator(".value")).to_have_css(
            "text-decoration-line", "line-through"
        )
        assert (await cells(page, "sensors", "A"))["Quality"] == "bad"
        assert (await page.title()).startswith("STALE")


async def test_ten_thousand_rows_need_few_elements(tab, model_of):
    model = model_of(f"window = {{ period = '10min' }}\n{pipes(5000)}")
    readings = 1000 + np.arange(10_000) // 2 + 0.0
    readings[7776] = np.nan
    async with staged(model) as (service, url), opened(tab, url) as page:
        service.take([Sample(START + timedelta(minutes=10), readings)])
        table = page.locator("#sensors")
        await expect(table).to_have_attribute("aria-rowcount", "10001")
        await expect(rows(page, "sensors").first).to_contain_text("FT7777▲ missing")
        await expect(tag(page, "FT7777")).to_contain_text("▲ missing")

        await table.evaluate("table => table.scrollTop = table.scrollHeight")
        await expect(rows(page, "sensors").last).to_contain_text("FT10000")
        assert await page.locator("*").count() < 2000

        await page.get_by_label("Search the sensors").fill("ft432")
        await expect(rows(page, "sensors")).to_have_count(11)
        for _ in range(2):
            await table.get_by_role("button", name="Reconciled").click()
        await rows(page, "sensors").first.click()
        await expect(page.locator("#chosen")).to_have_text("FT4329")
        assert number(await tag(page, "FT4329").locator(".value").text_content()) == 3164
