"""`report.html`, in Chromium."""

import csv
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from playwright.async_api import expect

from opcua_rdr import Engine
from opcua_rdr.offline.exports import open_export
from opcua_rdr.offline.report import Report
from opcua_rdr.offline.summary import Summary
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Bias, Dropout, Leak
from rdr_simulator.plant import Plant
from tests.support.browser import cells, coloured_share, number, opened, row, rows, tag
from tests.support.cli import run
from tests.support.pages import MARKED_UP, MARKUP, PIPE, pipes

in_browser = pytest.mark.asyncio(loop_scope="session")


def write_table(path, model, times, readings):
    with path.open("w", encoding="utf-8", newline="") as file:
        lines = ([1767225600 + time, *values] for time, values in zip(times, readings, strict=True))
        csv.writer(file).writerows([["time", *model.sensor_names], *lines])
    return path


def simulated(folder, model, count, *injections):
    plant = Plant(model)
    plant.inject(*injections)
    readings = [plant.step().readings for _ in range(count)]
    return write_table(folder / "readings.csv", model, range(0, 60 * count, 60), readings)


def report_on(readings, model):
    """The report's address, and the results that it is made from."""
    engine, summary, path = Engine(model), Summary(), readings.with_name("report.html")
    with open_export(readings, model) as export:
        report, results = Report(model, export), [engine.step(sample) for sample in export]
        for result in results:
            summary.add(result)
            report.add(result)
        report.write(path, summary)
    return path.as_uri(), results


async def drag_across(locator, start, end):
    """From one share of its width to another."""
    box = await locator.bounding_box()
    start, end = ({"x": share * box["width"], "y": box["height"] / 2} for share in (start, end))
    await locator.drag_to(locator, source_position=start, target_position=end)


@in_browser
async def test_reconcile_writes_one_file_in_which_names_stay_text(tab, tmp_path, model_of):
    model = model_of(MARKED_UP)
    readings = simulated(tmp_path, model, 100, Bias(sensor=MARKUP, size=12, at=50))
    assert run("reconcile", model.path, readings, "--out", tmp_path / "out").returncode == 0
    alone = (tmp_path / "out" / "report.html").rename(tmp_path / "mailed.html")
    async with opened(tab, alone.as_uri()) as page:
        for place in ("instruments-tile", "findings", "gallery", "flowsheet", "totals", "events"):
            await expect(page.locator(f"#{place}")).to_contain_text(MARKUP)
        await expect(page.locator("#findings")).to_contain_text("from 2026-01-01 00:5")
        await expect(page.locator("#findings")).to_contain_text("lasts at the end")
        await row(page, "closures", "<b>first</b>").click()
        await expect(page.locator("#chosen")).to_have_text("<b>first</b> imbalance, t/h")
        assert await page.title() == f"{model.name}: report"
        assert await page.locator("b").count() == 0


@in_browser
async def test_findings_are_ranked_by_size_and_shaded(tab, tmp_path):
    model = load_case("water")
    story = (
        Bias(sensor="F1", size=7, at=50, lasts=60),
        Bias(sensor="F12", size=-30, at=170, lasts=60),  # of 12.888 m3/h
        Leak(balance="N2", share=0.08, at=290),  # of 3600 m3/h, where the noise is 22.5
        Dropout(sensor="P1", at=20, lasts=20),
    )
    url, _ = report_on(simulated(tmp_path, model, 360, *story), model)
    async with opened(tab, url) as page:
        findings = page.locator("#findings li")
        order = ["■ biasF12", "■ leakN2", "■ biasF1", "▲ missingP1"]
        await expect(findings).to_contain_text(order)
        sizes = [re.search(r"([\d.]+) σ", text) for text in await findings.all_inner_texts()]
        assert [float(size[1]) for size in sizes[:3]] == pytest.approx([30, 12.8, 7], rel=0.1)
        await expect(page.locator("#losses-tile")).to_contain_text("■ 1 leak")
        await expect(tag(page, "N2")).to_contain_text("■ leak")

        # A sixth of the period is shaded, and the axes take some of the picture.
        trend = page.locator("#gallery [role=img]").first
        await expect(trend).to_have_attribute("aria-label", re.compile("F12.*bias"))
        assert 0.09 < await coloured_share(trend) < 1 / 6
        await drag_across(page.locator("#gallery .u-over").first, 0.55, 0.6)
        assert await coloured_share(trend) > 0.6

        await tag(page, "F9").click()
        assert await coloured_share(page.locator("#trend")) == 0
        await page.locator("#trend .u-over").hover()
        await expect(page.locator("#trend")).to_contain_text(
            re.compile(r"raw 8\d\d.* · reconciled 8")
        )


@in_browser
async def test_totals_and_imbalances_agree_with_sums_by_hand(tab, tmp_path, model_of):
    model = model_of(PIPE)
    readings = np.random.default_rng(3).normal([120, 110], 1, (90, 2))
    readings[:9, 1] = np.nan
    minutes = np.r_[:60, 70:100]  # ten are not covered
    url, results = report_on(write_table(tmp_path / "a.csv", model, 60 * minutes, readings), model)
    reconciled = sum(result.reconciled[0] for result in results) / 60
    gaps = readings[9:, 0] - readings[9:, 1]
    async with opened(tab, url) as page:
        await expect(page.locator("#findings li").first).to_contain_text("▲ imbalancepipe")
        await expect(page.locator("#warnings")).to_contain_text("there is a gap of 11 min")
        total, closure = await cells(page, "totals", "B"), await cells(page, "closures", "pipe")
    assert total["Raw total"] == f"(81.0%) {np.nansum(readings[:, 1]) / 60:.3f}"
    assert (total["Reconciled total"], total["Unit"]) == (f"(90.0%) {reconciled:.3f}", "t")
    assert number(closure["Mean before"]) == pytest.approx(gaps.mean(), abs=0.05)
    share = np.sqrt((gaps**2).mean()) / (reconciled / 1.5)
    assert number(closure["RMS before"]) == pytest.approx(100 * share, abs=0.005)
    assert (closure["Mean after"], closure["Found"]) == ("0", "▲ imbalance")


@in_browser
async def test_what_a_tank_stores_is_no_imbalance(tab, tmp_path, model_of):
    model = model_of("""
        [sensors]
        feed = { sigma = 0.1, unit = "t/h" }
        draw = { sigma = 0.1, unit = "t/h" }
        held = { sigma = 0.001, unit = "t" }
        [balances]
        tank = { in = ["feed"], out = ["draw"], inventory = "held" }
    """)
    readings = [(100, 69.9, 50 + minute / 2) for minute in range(5)]  # it stores 30 t/h
    url, _ = report_on(write_table(tmp_path / "a.csv", model, range(0, 300, 60), readings), model)
    async with opened(tab, url) as page:
        closure = await cells(page, "closures", "tank")
        assert await coloured_share(page.locator("body")) == 0
    assert (closure["Mean before"], closure["Mean after"]) == ("0.100", "0")


@in_browser
async def test_ten_thousand_sensors_and_a_single_wild_row(tab, tmp_path, model_of):
    model = model_of(pipes(5000))
    url, _ = report_on(write_table(tmp_path / "a.csv", model, [0], [[1e25, *range(9999)]]), model)
    async with opened(tab, url) as page:
        await page.get_by_label("Search the totals").fill("FT9999")
        await expect(rows(page, "totals")).to_have_count(1)
        await rows(page, "totals").click()
        await expect(tag(page, "FT9999")).to_be_visible()
        assert await page.locator("*").count() < 3000


def test_memory_and_size_do_not_grow_with_the_rows(tmp_path, model_of):
    model = model_of(pipes(7))
    _, (result,) = report_on(simulated(tmp_path, model, 1), model)

    def measure(count):
        path = write_table(tmp_path / "long.csv", model, range(count), np.ones((count, 14)))
        with open_export(path, model) as export:
            tracemalloc.start()
            report = Report(model, export)
            for sample in export:
                report.add(replace(result, time=sample.time))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            report.write(tmp_path / "long.html", Summary())
        return np.array([peak, (tmp_path / "long.html").stat().st_size])

    assert measure(12_000) / measure(2400) == pytest.approx([1, 1], abs=0.02)
