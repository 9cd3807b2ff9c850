"""`init`, `simulate` and `demo`, each in a process of its own."""

import asyncio
import csv
import os
import re
import signal
import socket
import sqlite3
import subprocess
import tomllib
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import pytest
from asyncua import Client

from opcua_rdr import load_model
from rdr_simulator.cases import load_case
from rdr_simulator.stories import demo_story, recording_story
from tests.support.cli import COMMAND, run
from tests.support.live import until
from tests.support.tools import free_port


@contextmanager
def started(*arguments, launcher=(), **options):
    command = [*launcher, *COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, *patterns):
    text = ""
    while not all(re.search(pattern, text) for pattern in patterns):
        line = process.stdout.readline()
        assert line, text
        text += line
    return text


def stop(process, number):
    process.send_signal(number)
    rest = process.stdout.read()
    assert (process.wait(), "Traceback" in rest) == (0, False), rest


def test_reconcile_finds_what_init_has_hidden(tmp_path):
    assert run("init", "water", "new/plant", cwd=tmp_path).returncode == 0
    folder = tmp_path / "new" / "plant"
    assert run("reconcile", "plant.toml", "readings.csv", "--out", "r", cwd=folder).returncode == 0

    with (folder / "r" / "events.csv").open(encoding="utf-8-sig") as file:
        found = {(row["source"], row["kind"]) for row in csv.DictReader(file)}
    _, bias, drift, _, freeze, dropout, leak = recording_story(load_case("water"))
    assert found >= {
        (bias.sensor, "bias"),
        (drift.sensor, "drift"),
        (freeze.sensor, "stuck"),
        (dropout.sensor, "missing"),
        (leak.balance, "leak"),
    }


def test_init_writes_nothing_where_a_file_of_the_users_is_in_the_way(tmp_path):
    (tmp_path / "readings.csv").write_text("mine")
    outcome = run("init", "smn", tmp_path)
    assert outcome.returncode == 2
    assert "readings.csv: exists" in outcome.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"readings.csv": "mine"}


async def test_a_recording_reaches_the_live_service_in_order(tmp_path):
    (tmp_path / "pipe.toml").write_text("""
        window = { period = "1s", samples = 1 }
        sensors = { "FT 1" = { sigma = 1 }, FT2 = { sigma = 1 } }
        balances = { pipe = { in = ["FT 1"], out = ["FT2"] } }
    """)
    rows = (f"2026-01-01T00:00:{n:02},{100 + n},{101 + n}\n" for n in range(60))
    (tmp_path / "pipe.csv").write_text("time,FT 1,FT2\n" + "".join(rows))
    options = ["--readings", "pipe.csv", "--speed", 4, "--write-model", "live.toml"]
    url = f"opc.tcp://127.0.0.1:{free_port()}"

    def stored():
        query = "SELECT raw, reconciled FROM results WHERE variable = 'FT2' AND raw ORDER BY time"
        with suppress(sqlite3.Error), closing(sqlite3.connect(tmp_path / "live.db")) as database:
            rows = database.execute(query).fetchall()
            return rows if len(rows) >= 10 else None

    with started("simulate", "pipe.toml", "--url", url, *options, cwd=tmp_path) as simulator:
        read_until(simulator, "opcua-rdr run live.toml")
        live = tmp_path / "live.toml"
        assert load_model(live).window.period == 0.25
        # The port after the simulator's may be another test's.
        results = tomllib.loads(live.read_text())["outputs"]["server"]["url"]
        live.write_text(live.read_text().replace(results, f"opc.tcp://127.0.0.1:{free_port()}"))
        with started("run", live):
            raw, reconciled = np.array(await until(stored)).T
        stop(simulator, signal.SIGTERM)
    assert np.median(np.diff(raw)) == 1
    assert np.median(raw - reconciled) == pytest.approx(0.5)


async def test_the_demo_catches_its_faults_serves_its_results_and_leaves_nothing(tmp_path):
    bias, drift, *_ = demo_story(load_case("smn"))
    with ExitStack() as stack:
        for usual in (4840, 4841):
            with suppress(OSError):  # it is busy already
                stack.enter_context(socket.create_server(("127.0.0.1", usual)))
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        demo = stack.enter_context(started("demo", cwd=tmp_path, env=environment))
        caught = (rf" bias +{bias.sensor}\b", rf" drift +{drift.sensor}\b")
        text = await asyncio.to_thread(read_until, demo, *caught)
        assert re.search(r"raw [\d.]+, reconciled [\d.]+", text)

        async with Client(re.search(r"results: (\S+)", text)[1], timeout=30) as client:
            namespace = await client.get_namespace_index("urn:opcua-rdr:smn")
            assert await client.get_node(f"ns={namespace};s={bias.sensor}.Fault").read_value()
        stop(demo, signal.SIGINT)
    assert list(tmp_path.iterdir()) == []


def test_the_demo_stops_by_itself_if_told_to():
    with started("demo", "hen", "--stop-after", "1s") as demo:
        read_until(demo, "FA1 raw")
        assert demo.wait() == 0


def test_a_background_job_under_nohup_outlives_its_terminal_and_heeds_an_interrupt():
    as_nohup_in_a_script = ["sh", "-c", 'trap "" HUP INT; exec "$@"', "sh"]
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    with started("simulate", "water", "--url", url, launcher=as_nohup_in_a_script) as simulator:
        read_until(simulator, re.escape(url))
        simulator.send_signal(signal.SIGHUP)
        with pytest.raises(subprocess.TimeoutExpired):
            simulator.wait(3)
        simulator.send_signal(signal.SIGINT)
        assert simulator.wait(30) == 0
