import asyncio
import itertools
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from distributed import Client
from typer.testing import CliRunner

from opcua_rdr import Engine, InputError
from opcua_rdr.cli.app import app
from opcua_rdr.model import parse_model
from opcua_rdr.service.state import hold
from rdr_plugins.historian.store import Store
from rdr_simulator.model_files import connected_model
from rdr_simulator.plant import Plant
from rdr_simulator.server import serve
from tests.support.backfill import (
    HISTORIAN,
    MINUTE,
    MODEL,
    START,
    as_samples,
    noisy,
    query,
    stored_steps,
    write_csv,
)
from tests.support.cluster import dask_cluster
from tests.support.tools import free_port

pytestmark = pytest.mark.usefixtures("short_pieces")

RESULTS = "SELECT time, variable, raw, reconciled, sigma, status FROM results ORDER BY 1, 2"
EVENTS = "SELECT time, source, kind, message FROM events ORDER BY time"


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(MODEL + HISTORIAN)
    return path


@pytest.fixture
def samples():
    """E reads low from early on, and only its jump tells it from D."""
    readings = noisy(210)
    readings[30:, 4] -= 8
    return as_samples(readings)


@pytest.fixture
def export(tmp_path, samples):
    return write_csv(tmp_path / "readings.csv", samples)


def invoke(*arguments):
    options = [] if {"--cores", "--scheduler"} & set(arguments) else ["--cores", 1]
    command = ["backfill", *map(str, [*arguments, *options])]
    return CliRunner().invoke(app, command, catch_exceptions=False)


def backfill(*arguments):
    done = invoke(*arguments)
    assert done.exit_code == 0, done.output
    return done.output


def assert_as_one_engine_has_it(folder, samples):
    results = list(map(Engine(parse_model(MODEL)).step, samples))
    stored = [row[3] for row in query(folder, RESULTS)]
    np.testing.assert_allclose(stored, np.ravel([each.reconciled for each in results]), rtol=1e-12)
    told = [(each.source, each.kind, each.message) for result in results for each in result.events]
    assert [row[1:] for row in query(folder, EVENTS)] == told
    assert stored_steps(folder) == {sample.time: True for sample in samples}


def fail_at_write(monkeypatch, number, error):
    count, write = itertools.count(1), Store.write

    def failing(store, steps):
        if next(count) == number:
            raise error
        write(store, steps)

    monkeypatch.setattr(Store, "write", failing)


def test_a_file_fills_the_historian_and_a_repeat_changes_nothing(model, export, samples):
    assert "Computed 210 steps" in backfill(model, export)
    assert_as_one_engine_has_it(model.parent, samples)
    before = query(model.parent, RESULTS), query(model.parent, EVENTS)
    assert "Going on" not in backfill(model, export)
    assert (query(model.parent, RESULTS), query(model.parent, EVENTS)) == before


def test_a_real_cluster_shares_the_work_and_keeps_a_fault_across_the_splits(model, export, samples):
    with dask_cluster(workers=2) as address, Client(address, set_as_default=False) as client:
        backfill(model, export, "--scheduler", address)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2
    assert min(done.values()) >= 1
    assert_as_one_engine_has_it(model.parent, samples)
    assert ("E", "bias") in [row[1:3] for row in query(model.parent, EVENTS)]


def test_after_a_failure_it_goes_on_where_it_was(model, export, samples, monkeypatch):
    fail_at_write(monkeypatch, 3, ConnectionError("the database is away"))
    with pytest.raises(InputError, match=r"the database is away\. What is stored stays"):
        backfill(model, export)
    assert len(stored_steps(model.parent)) == 200
    said = backfill(model, export)
    assert "Going on from 2026-01-01 03:19:00 UTC" in said
    assert "Computed 10 steps" in said
    assert_as_one_engine_has_it(model.parent, samples)


@pytest.mark.parametrize("change", ["model", "file", "database", "range"])
def test_it_starts_again_if_something_has_changed_since(model, samples, monkeypatch, change):
    export = write_csv(model.parent / "readings.csv", samples[:102])
    fail_at_write(monkeypatch, 2, ConnectionError("away"))
    with pytest.raises(InputError):
        backfill(model, export, *["--from", "2026-01-01T00:01"] * (change == "range"))
    if change == "model":
        model.write_text(model.read_text().replace("A = { sigma = 1 }", "A = { sigma = 2 }"))
    if change == "file":
        write_csv(export, as_samples(noisy(102, seed=1)))
    if change == "database":
        (model.parent / "history.db").unlink()
    assert "Computed 102 steps" in backfill(model, export)


def test_ctrl_c_says_how_to_go_on(model, export, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Engine, "step", interrupt)
    done = invoke(model, export)
    assert done.exit_code == 130
    assert "the same command goes on" in done.output


def test_a_range_is_in_the_given_zone_and_starts_with_a_full_window(model, export):
    limits = ["--from", "2026-01-01T01:30", "--to", "2026-01-01 00:32Z", "--timezone", "+01:00"]
    backfill(model, export, *limits)
    assert list(stored_steps(model.parent)) == [START + n * MINUTE for n in (30, 31, 32)]
    assert max(row[4] for row in query(model.parent, RESULTS)) < 0.3


def test_files_join_in_the_order_of_their_times(model, samples):
    early = write_csv(model.parent / "early.csv", samples[:50])
    late = write_csv(model.parent / "late.csv", samples[45:80])
    backfill(model, late, early)
    assert_as_one_engine_has_it(model.parent, samples[:80])
    with pytest.raises(InputError, match="covers the same times"):
        backfill(model, early, early)


def test_every_historian_is_filled_and_no_other_output_is_touched(model, samples):
    others = """
    [outputs.copy]
    plugin = "historian"
    url = "sqlite:///copy/history.db"
    [outputs.csv]
    [outputs.writeback]
    password = { env = "NOT_SET" }
    """
    model.write_text(model.read_text() + others)
    (model.parent / "copy").mkdir()
    backfill(model, write_csv(model.parent / "readings.csv", samples[:5]))
    assert len(stored_steps(model.parent)) == len(stored_steps(model.parent / "copy")) == 5
    assert not (model.parent / "results").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "01/02/2026"], '--from: "01/02/2026" is not a time'),
        (["--to", "9999-12-31T23:59-12:00"], "--to: .* is not a time"),
        (["--from", "1d", "--to", "2d"], "is before --from"),
        (["--to", "2025-06-01"], "no readings in that range"),
        (["--from", "9999-12-31"], "no readings in that range"),
    ],
)
def test_a_wrong_range_gets_one_message(model, export, options, message):
    with pytest.raises(InputError, match=message):
        backfill(model, export, *options)


def test_what_is_missing_or_taken_is_named(model, export):
    with pytest.raises(InputError, match="--from: a server's history needs a beginning"):
        backfill(model)
    with hold(model.with_suffix(".state")):  # as a running service does
        backfill(model, export, "--to", "2026-01-01")
    with (
        hold(model.with_suffix(".state") / "backfill"),
        pytest.raises(InputError, match="another backfill"),
    ):
        backfill(model, export)
    model.write_text(MODEL)
    with pytest.raises(InputError, match="no historian to fill"):
        backfill(model, export)


async def test_the_simulators_history_gives_what_its_samples_do(model, monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.ua.history._PAGE", 50)
    url, case = f"opc.tcp://127.0.0.1:{free_port()}", parse_model(MODEL, model)
    unused = f"opc.tcp://127.0.0.1:{free_port()}"
    model.write_text(connected_model(case, url, unused, "history.db"))
    with pytest.raises(InputError, match=f"Cannot reach {url}"):
        await asyncio.to_thread(backfill, model, "--from", "1d")
    async with serve(Plant(case), url, past=120 * 60):
        await asyncio.to_thread(backfill, model, "--from", "1d", "--to", "10min")

    times, twin = list(stored_steps(model.parent)), Plant(case)
    assert timedelta(minutes=10) <= datetime.now(UTC) - times[-1] < timedelta(minutes=13)
    assert len(times) > 105
    readings = [twin.step().readings for _ in times]
    assert_as_one_engine_has_it(model.parent, as_samples(readings, (times[0] - START) // MINUTE))
