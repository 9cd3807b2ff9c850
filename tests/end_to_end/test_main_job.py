import csv
import signal
import socket
import sqlite3
from contextlib import closing

import httpx
import numpy as np
import pytest
from asyncua import ua
from asyncua.sync import Client

from tests.support.cli import run
from tests.support.processes import wait_for
from tests.support.tools import free_port

HISTORIAN = '[outputs.historian]\nurl = "sqlite:///history.db"\n'
LIVE_ONLY = "[service]\ncatch_up = false\n"
SCENARIO = """
outliers = [{ rate = 0.03 }]
dropout = [{ sensor = "F2", at = 35, lasts = 6 }]
bias = [{ sensor = "F1", at = 45, size = 12 }]
"""


def own_server(url):
    return f'[outputs.server]\nurl = "{url}"\nsecurity = "none"\n'


def query(site, statement):
    with closing(sqlite3.connect(site.folder / "history.db", timeout=60)) as database:
        return database.execute(statement).fetchall()


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_client_gets_results_through_a_restart_of_the_plants_server(site):
    def read(name):
        node = client.get_node(ua.NodeId(name, namespace))
        return node.read_data_value(raise_on_bad_status=False)

    def good(name):
        return (value := read(name)).StatusCode.is_good() and value

    def health():
        return httpx.get(f"{web}/health", trust_env=False, timeout=60)

    url, web = f"opc.tcp://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
    site.configure(f'{own_server(url)}{HISTORIAN}{LIVE_ONLY}[web]\nurl = "{web}"')
    with site.simulator() as simulator, site.service() as service:
        service.wait_to_print("Started.")
        wait_for(lambda: health().status_code == 200)
        with Client(url, timeout=60) as client:
            namespace = client.get_namespace_index("urn:opcua-rdr:splitter")
            before = wait_for(lambda: good("F1.Reconciled"))
            assert before.Value.Value == pytest.approx(100, abs=5)

            assert simulator.end() == 0
            wait_for(lambda: read("F1.Reconciled").StatusCode.is_bad())
            assert site.plant_url in wait_for(lambda: health().json()["problems"])[0]

            with site.simulator("--seed", 1):
                after = wait_for(lambda: good("F1.Reconciled"))
                assert after.SourceTimestamp > before.SourceTimestamp
                assert wait_for(lambda: read("F3.Reconciled").Value.Value) == pytest.approx(
                    40, abs=7
                )
        service.send(signal.SIGHUP)
        service.wait_to_print("The model was reloaded.")
        assert service.end() == 0

    assert service.entries[-1]["event"] == "Stopped."
    assert not [entry for entry in service.entries if "exception" in entry]
    assert query(site, "SELECT count(DISTINCT time) FROM results") == [
        (service.entries[-1]["steps"],)
    ]
    blame = "SELECT * FROM events WHERE kind IN ('suspect', 'bias', 'drift', 'stuck')"
    assert query(site, blame) == []


def test_the_same_samples_give_the_same_results_live_and_from_a_file(site):
    site.configure(HISTORIAN + LIVE_ONLY)
    # Slower than elsewhere: a file with many missed ticks is uneven, and would be resampled.
    site.model.write_text(site.model.read_text().replace("100ms", "200ms"))
    scenario = site.folder / "scenario.toml"
    scenario.write_text(SCENARIO)
    with site.simulator("--scenario", scenario) as simulator:
        simulator.wait_to_print("Serving")
        with site.service() as service:
            service.wait_to_print('"kind": "bias"')
            assert service.end(signal.SIGINT) == 0

    steps = {}
    columns = "time, variable, raw, reconciled, sigma, status"
    for time, variable, *values in query(site, f"SELECT {columns} FROM results ORDER BY time"):
        steps.setdefault(time, {})[variable] = values
    sensors = ["F1", "F2", "F4", "F5"]
    readings, out = site.folder / "readings.csv", site.folder / "out"
    with readings.open("w", newline="") as file:
        rows = ([time, *(step[name][0] for name in sensors)] for time, step in steps.items())
        csv.writer(file).writerows([["time", *sensors], *rows])
    done = run("reconcile", site.model, readings, "--out", out)
    assert done.returncode == 0, done.stderr

    files = [table(out / f"{name}.csv") for name in ("reconciled", "sigma", "status")]
    for step, values, sigmas, statuses in zip(steps.values(), *files, strict=True):
        for variable, (_, reconciled, sigma, status) in step.items():
            assert statuses[variable] == status
            from_file = [float(row[variable] or "nan") for row in (values, sigmas)]
            np.testing.assert_allclose(from_file, np.array([reconciled, sigma], float), rtol=1e-9)
    events = [(row["source"], row["kind"], row["message"]) for row in table(out / "events.csv")]
    assert sorted(events) == sorted(query(site, "SELECT source, kind, message FROM events"))
    assert ("F1", "bias") in [event[:2] for event in events]


def test_a_typo_gives_one_message(site):
    site.configure("[outputs.histroian]")
    done = run("run", site.model)
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert f"{site.model}: outputs.histroian:" in message
    assert 'Did you mean "historian"?' in message
    assert list(site.folder.iterdir()) == [site.model]


def test_a_port_in_use_gives_one_message(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        site.configure(own_server(f"opc.tcp://127.0.0.1:{port}"))
        done = run("run", site.model, "--log-level", "error")
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert str(port) in message
