"""The tutorial, followed word for word but for its ports."""

import csv
import shlex
import shutil
import tomllib

import pytest
from asyncua.sync import Client

from opcua_rdr.model import parse_model
from opcua_rdr.service.preflight import check_settings
from tests.support.cli import run
from tests.support.manual import DOCS, blocks
from tests.support.processes import Process, wait_for
from tests.support.tools import free_port

PAGE = DOCS / "tutorial.md"
MODEL, CONNECTIONS = blocks(PAGE, "toml")
*OFFLINE, SIMULATE, RUN = map(shlex.split, "".join(blocks(PAGE, "sh")).splitlines())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As it stands after the steps that need no server."""
    folder = tmp_path_factory.mktemp("tutorial")
    model = folder / "plant.toml"
    model.write_text(MODEL, "utf-8")
    for program, *arguments in OFFLINE:
        if program == "cp":
            shutil.copy(*(folder / each for each in arguments))
            continue
        done = run(*arguments, cwd=folder)
        assert done.returncode == 0, done.stderr
        if arguments[0] == "tune":
            rough = MODEL[MODEL.index("[sensors]") : MODEL.index("[balances]")]
            model.write_text(MODEL.replace(rough, done.stdout), "utf-8")
    return folder


def test_tuning_finds_the_sigmas_and_reconciling_the_faults(folder):
    sensors = tomllib.loads((folder / "plant.toml").read_text("utf-8"))["sensors"]
    sigmas = [sensor["sigma"] for sensor in sensors.values()]
    assert sigmas == pytest.approx([0.5, 0.32, 0.18, 0.32, 0.18, 0.5], rel=0.15)
    with (folder / "results/events.csv").open(encoding="utf-8-sig") as file:
        assert {row["kind"] for row in csv.DictReader(file)} >= {"bias", "drift", "stuck"}
    assert (folder / "results/report.html").exists()


def test_the_rehearsal_serves_the_node_that_it_names(folder, monkeypatch):
    monkeypatch.chdir(folder)
    plant, results = (f"opc.tcp://127.0.0.1:{free_port()}" for _ in range(2))
    with Process(folder / "simulator.log", *SIMULATE[1:], "--url", plant) as simulator:
        simulator.wait_to_print(plant)
        replay = folder / "replay.toml"
        written = replay.read_text("utf-8")
        replay.write_text(
            written.replace(tomllib.loads(written)["outputs"]["server"]["url"], results), "utf-8"
        )
        with Process(folder / "service.log", *RUN[1:]) as service:
            service.wait_to_print(results)
            with Client(results) as client:
                namespace = client.get_namespace_index("urn:opcua-rdr:splitter")
                node = client.get_node(f"ns={namespace};s=F2.Reconciled")
                wait_for(lambda: node.read_data_value(False).StatusCode.is_good())
                assert node.read_value() == pytest.approx(64, abs=2)


def test_the_last_steps_settings_are_valid():
    tagged = MODEL.replace("sigma = 2", 'sigma = 2, node = "nsu=urn:plant;s=PV"')
    model = parse_model(tagged + CONNECTIONS)
    check_settings(model)
    assert model.tables.keys() >= {"source", "outputs", "web"}
