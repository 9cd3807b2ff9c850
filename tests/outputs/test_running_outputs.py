"""The outputs inside `opcua-rdr run`, with the example of docs/plugins.md installed by pip."""

import json
import re
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import pytest_asyncio

from tests.support.live import until
from tests.support.outputs import make_context
from tests.support.own_server import OwnServer, SecureServer, shown
from tests.support.processes import Process

pytestmark = pytest.mark.asyncio(loop_scope="module")

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"
# A server of ours stands in for the plant: its A reads 10.5 and its B 11.5.
PLANT = """
name = "plant"
window.period = "1h"
sensors = { A = { sigma = 1 }, B = { sigma = 1 } }
"""
MODEL = """
name = "pipe"
window = {{ period = "1s", samples = 1 }}
diagnosis.enabled = false
balances.pipe = {{ in = ["A"], out = ["B"] }}
source = {{ url = "{source}", security = "none" }}
[sensors]
A = {{ sigma = 1, node = "nsu=urn:opcua-rdr:plant;s=A.Raw" }}
B = {{ sigma = 1, node = "nsu=urn:opcua-rdr:plant;s=B.Raw" }}
[outputs.historian]
[outputs.server]
url = "{url}"
security = "sign-and-encrypt"
certificate = "server.der"
private_key = "server.pem"
trust_list = "trusted"
users.shift = {{ password = {{ file = "password" }}, operator = true }}
"""
SUBSTITUTED = "SELECT 1 FROM results WHERE variable = 'A' AND reconciled > 11.4"


def install_example(folder):
    """Returns the table that the page adds to the model file."""
    project, module, table = re.findall(r"```\w+\n(.*?)```", PAGE.read_text(), re.DOTALL)
    source = folder / "rdr-snapshot"
    source.mkdir()
    (source / "pyproject.toml").write_text(project)
    (source / "rdr_snapshot.py").write_text(module)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source]
    subprocess.run(pip, check=True)
    return table


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def service(tmp_path_factory):
    """The running service, as a `SecureServer` that only lends its address and its logins."""
    folder = tmp_path_factory.mktemp("run")
    table = install_example(folder)
    async with OwnServer(make_context(folder, PLANT)) as plant:
        await plant.publish()
        service = SecureServer(make_context(folder, PLANT.replace("plant", "pipe")))
        path = folder / "pipe.toml"
        path.write_text(MODEL.format(source=plant.url, url=service.url) + table)
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(folder / "site"))
            process = Process(folder / "log", "run", path)
        with process:
            await until(lambda: snapshot(folder).get("A") or '"error' in process.printed)
            assert snapshot(folder), process.printed
            await until(lambda: is_listening(service.url))
            yield service
            assert process.end() == 0
            assert service.password not in process.printed


def snapshot(folder):
    file = folder / "newest.json"
    return json.loads(file.read_text())["values"] if file.exists() else {}


def is_listening(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) == 0


def stored(folder, query):
    with closing(sqlite3.connect(folder / "history.db")) as connection:
        return connection.execute(query).fetchall()


async def test_the_example_plugin_gets_the_results(service):
    # Two equally good meters on one pipe: the answer is their mean.
    assert await until(lambda: snapshot(service.folder) == pytest.approx({"A": 11.0, "B": 11.0}))


async def test_an_operators_command_changes_the_results_and_is_recorded(service):
    async with service.login("shift") as visit:
        subscription = await visit.subscribe()
        await subscription.subscribe_data_change(map(visit.node, ["A.Health", "A.Reconciled"]))
        await visit.command("Exclude", "A")
        await until(lambda: ("A.Health", 2, "Good") in visit.changes)
        from_b_alone = ("A.Reconciled", pytest.approx(11.5), "UncertainSubstituteValue")
        await until(lambda: from_b_alone in visit.changes)

        query = "SELECT source, message FROM events WHERE kind = 'excluded'"
        ((source, message),) = await until(lambda: stored(service.folder, query))
        assert (source, "shift" in message) == ("A", True)
        await until(lambda: stored(service.folder, SUBSTITUTED))
        past = await visit.node("A.Reconciled").read_raw_history()
        assert from_b_alone[1:] in map(shown, past)

        await visit.command("Include", "A")
        await until(lambda: snapshot(service.folder)["A"] == pytest.approx(11.0))
