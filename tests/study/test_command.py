"""`opcua-rdr study`, on local cores and on a Dask cluster."""

import csv
import os
import tomllib

import pytest

from opcua_rdr import InputError
from opcua_rdr.cli.study_view import with_progress
from opcua_rdr.offline.workers import open_workers
from tests.support.cli import run
from tests.support.cluster import dask_cluster

# Least squares on single samples is a poor setting. The names could be markup, or a formula.
MODEL = """
[window]
samples = 1
[estimator]
method = "least-squares"
[diagnosis]
assume_steady = true
[sensors]
"=A" = { sigma = 2, unit = "t/h" }
"[b]$B_$" = { sigma = 2, unit = "t/h" }
C = { sigma = 2, unit = "t/h" }
[variables]
C = { guess = 100 }
[balances]
first = { in = ["=A"], out = ["[b]$B_$"] }
second = { in = ["[b]$B_$"], out = ["C"] }
"""
QUICK = ["--effort", 0.1, "--window", 20, "--method", "simple", "--sensor", "[b]$B_$"]


def study(folder, *options):
    (folder / "plant.toml").write_text(MODEL, encoding="utf-8")
    done = run("study", "plant.toml", *QUICK, "--out", "out", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout, {path.name: path.read_bytes() for path in (folder / "out").iterdir()}


def rows(table):
    return list(csv.DictReader(table.decode().splitlines()))


@pytest.fixture(scope="module")
def on_local_cores(tmp_path_factory):
    return study(tmp_path_factory.mktemp("study"), "--cores", 2)


def test_it_writes_every_measure_with_its_interval(on_local_cores):
    _, files = on_local_cores
    measures = {
        "windows.csv": ["mse", "steady_mse", "false_alarms_per_1000"],
        "estimators.csv": ["mse", "power", "type_i_per_trial", "selectivity"],
        "finalists.csv": ["mse", "detected", "false_alarms_per_1000"],
        "faults.csv": ["noticed", "detected", "classified"],
    }
    for name, columns in measures.items():
        last = rows(files[name])[-1]
        for column in columns:
            low, value, high = (float(last[column + end]) for end in ("_low", "", "_high"))
            assert low <= value <= high
    assert 4 <= float(rows(files["faults.csv"])[-1]["delay"]) <= 12
    for name in ("windows.png", "estimators.png", "sensors.png"):
        assert files[name].startswith(b"\x89PNG")


def test_it_recommends_a_window_to_a_plant_that_has_none(on_local_cores):
    shown, files = on_local_cores
    assert "Change the window from 1 to 20" in shown
    assert files["recommended.toml"].decode() in shown
    assert tomllib.loads(files["recommended.toml"].decode())["window"] == {"samples": 20}
    assert [row["method"] for row in rows(files["finalists.csv"])] == ["least-squares", "simple"]


def test_it_gives_each_sensors_smallest_bias_and_keeps_names_as_text(on_local_cores):
    shown, files = on_local_cores
    first, second, _ = rows(files["sensors.csv"])
    assert (first["sensor"], first["sudden_sigmas"]) == ("'=A", "")
    assert float(first["standing_bias"]) == pytest.approx(2 * float(first["standing_sigmas"]), 1e-4)
    assert 0.5 < float(second["sudden_sigmas"]) < 3
    assert "[b]$B_$" in shown


def test_a_cluster_of_two_processes_gives_the_same_results(on_local_cores, tmp_path):
    from distributed import Client

    with dask_cluster(workers=2) as address:
        assert study(tmp_path, "--scheduler", address) == on_local_cores
        with Client(address, set_as_default=False) as client:
            done = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert len({process for process, jobs in done.values() if jobs} - {os.getpid()}) == 2


def test_a_mistake_gets_one_message_and_leaves_no_files(tmp_path):
    done = run("study", "bypass", "--scheduler", "nonsense://", "--out", tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: --scheduler: no Dask scheduler answers")
    assert done.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_worker_that_dies_is_explained():
    with open_workers(cores=2) as workers, pytest.raises(InputError, match="stopped before"):
        list(workers.map(os._exit, [1]))


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert list(with_progress(iter("abc"), "Windows", 3)) == ["a", "b", "c"]
    drawn = capsys.readouterr().err
    assert "Windows" in drawn
    assert "100%" in drawn
