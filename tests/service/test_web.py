import re
import socket
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from opcua_rdr.errors import InputError
from opcua_rdr.service.service import Service
from opcua_rdr.web.app import create_app
from opcua_rdr.web.listener import listening
from tests.support.live import more, running, until
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="session")

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"


async def scrape(client):
    families = text_string_to_metric_families((await client.get("/metrics")).text)
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


async def test_health_and_metrics_follow_an_outage(plant, tmp_path):
    path, url = tmp_path / "plant.toml", f"http://127.0.0.1:{free_port()}"
    path.write_text(plant.model('[outputs."é<b>"]\nplugin = "witness"\ndurable = true'))
    broken = tmp_path / "é<b>.broken"
    broken.write_text("away")
    service = Service(path)
    async with (
        running(service, listening(create_app(service), url, "web.url")) as steps,
        httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as client,
    ):
        await more(steps, 3)
        answer, metrics = await client.get("/health"), await scrape(client)
        assert answer.status_code == 503
        assert 'Output "é<b>" fails: é<b> is broken.' in answer.json()["problems"]
        assert metrics["rdr_healthy",] == metrics["rdr_output_up", "é<b>"] == 0
        assert metrics["rdr_output_waiting_steps", "é<b>"] >= 4
        assert metrics["rdr_steps_total",] >= 3
        assert sum(value for key, value in metrics.items() if key[0] == "rdr_sensors") == 4

        broken.unlink()
        await until(lambda: not service.health().problems)
        answer, metrics = await client.get("/health"), await scrape(client)
        assert (answer.status_code, answer.json()["healthy"]) == (200, True)
        assert answer.json()["last_step"] in [step.result.time.isoformat() for step in steps]
        assert metrics["rdr_healthy",] == metrics["rdr_output_up", "é<b>"] == 1
        ours = {name for name, *_ in metrics if name.startswith("rdr_")}
        assert ours == set(re.findall(r"rdr_\w+", MANUAL.read_text()))
        assert (await client.post("/health")).status_code == 405


async def test_a_port_in_use_is_a_mistake_with_a_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"http://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"web.url: cannot listen on {url}: Address already"):
            async with listening(None, url, "web.url"):
                pass
