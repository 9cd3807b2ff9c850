"""The JSON API."""

import re
from contextlib import asynccontextmanager
from datetime import timedelta
from pathlib import Path

import httpx
import numpy as np
import pytest

from rdr_plugins.historian import HistorianOutput
from rdr_simulator.injections import Bias, Dropout
from rdr_simulator.plant import Plant
from tests.support.live import START
from tests.support.outputs import make_context
from tests.support.pages import MARKED_UP, MARKUP, samples, staged

MANUAL = Path(__file__).parents[2] / "docs" / "page.md"


@asynccontextmanager
async def asking(model):
    async with (
        staged(model) as (service, url),
        httpx.AsyncClient(base_url=f"{url}api/v1/", trust_env=False, timeout=60) as client,
    ):
        yield service, client


@asynccontextmanager
async def with_historian(folder, service, plant, count):
    """Stores so many steps in a historian, and gives their results."""
    historian, steps = HistorianOutput({}, make_context(folder, MARKED_UP)), []
    service.listen(steps.append)
    service.take(samples(plant, count))
    service.historian = historian
    await historian.start()
    await historian.write(steps)
    yield [step.result for step in steps]
    await historian.stop()


def keys_in(content):
    if isinstance(content, dict):
        return {*content, *keys_in(list(content.values()))}
    return (
        {key for each in content for key in keys_in(each)} if isinstance(content, list) else set()
    )


def hour(number):
    return (START + timedelta(hours=number)).isoformat()


async def test_answers_hold_the_results_and_are_documented(tmp_path, model_of):
    plant = Plant(model := model_of(MARKED_UP))
    plant.inject(Bias(sensor=MARKUP, size=12, at=60), Dropout(sensor="F3", at=119))
    async with asking(model) as (service, client):
        assert (await client.get("values")).json()["stale"] == "starting"
        async with with_historian(tmp_path, service, plant, 120) as results:
            routes = {"plant": {}, "status": {}, "values": {}, "events": {}}
            routes["trend"] = {"variable": MARKUP, "start": hour(1), "end": hour(2)}
            answers = {
                name: (await client.get(name, params=q)).json() for name, q in routes.items()
            }
            latest = (await client.get("events", params={"limit": 1})).json()

    points, trend = answers["values"]["points"], answers["trend"]
    assert points["reconciled"] == results[-1].reconciled.tolist()
    assert (points["raw"][2], points["status"]) == (None, ["bias", "ok", "missing"])
    assert trend["raw_min"] == trend["raw_max"] == [result.raw[0] for result in results[60:]]
    band = [result.reconciled[0] + 1.96 * result.sigma[0] for result in results[60:]]
    assert trend["band_max"] == pytest.approx(band)
    assert [event["kind"] for event in answers["events"]["events"]] == ["bias", "suspect"]
    assert latest == {"events": answers["status"]["open_events"], "truncated": True}
    assert keys_in(list(answers.values())) <= set(re.findall(r"`(\w+)`", MANUAL.read_text("utf-8")))


async def test_a_second_sensor_is_given_in_its_variables_unit(model_of):
    model = model_of("""
        [sensors]
        F = { sigma = 1, unit = "t/h" }
        spare = { sigma = 1000, unit = "kg/h", variable = "F" }
    """)
    async with asking(model) as (service, client):
        service.take(samples(Plant(model), 1))
        raw = (await client.get("values")).json()["points"]["raw"]
    assert raw == pytest.approx(service.latest.result.readings / np.array([1, 1000]))


async def test_mistakes_get_a_remedy(model_of):
    mistakes = {
        "trend": (400, "variable: this is required"),
        "trend?variable=F22": (404, 'Did you mean "F2"'),
        "trend?variable=F2": (404, "Add [outputs.historian]"),
        "trend?variable=F2&start=2026-01-01T00:00": (400, "start: write a time since 1970 with"),
        "events?end=9999-12-31T23:59-23:00": (400, "end: write a time"),
        "events?start=2026-02-01T00:00+01:00&end=2026-01-01T00:00Z": (400, "Swap them"),
        "events?limit=0": (400, "from 1 to 1000"),
        "events?limt=5": (400, 'Did you mean "limit"'),
        "value": (404, "Not Found"),
    }
    async with asking(model_of(MARKED_UP)) as (_, client):
        for request, (status, remedy) in mistakes.items():
            answer = await client.get(request)
            assert answer.status_code == status, request
            assert remedy in answer.json()["error"]
        assert (await client.post("values")).status_code == 405
        misnamed = await client.get("values", headers={"Host": "plant.invalid"})
        assert (misnamed.status_code, "Host: localhost" in misnamed.text) == (403, True)


async def test_a_historian_that_fails_leaves_the_present_alone(tmp_path, model_of):
    (tmp_path / "history.db").write_text("This is no database. " * 10)
    async with asking(model := model_of(MARKED_UP)) as (service, client):
        service.take(samples(Plant(model), 1))
        service.historian = HistorianOutput({}, make_context(tmp_path, MARKED_UP))
        for request in ("events", "trend?variable=F2"):
            assert (await client.get(request)).status_code == 503
        assert (await client.get("values")).json()["stale"] is None
        await service.historian.stop()
