"""The batch column. `benchmarks/column.py` makes the same comparison over 20 seeds."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.column import BATCH, DIAGNOSED, FAULTS, arrangements, batch_of, run_faults
from opcua_rdr.dynamic.process import Process
from rdr_simulator.cases import load_case, true_plant
from tests.support.dynamic import follow, simulate

CASE = load_case("column")


@pytest.mark.parametrize("model", [CASE, true_plant(CASE)], ids=["filter", "plant"])
def test_the_equilibrium_is_that_of_ethanol_and_water(model):
    """Recalled, at 1 atm: they boil at 78.3 and 100 °C, and the azeotrope at 78.2 °C and 0.89."""
    process, place = Process(model), model.variable_names.index("T10")

    def boils_at(fraction):
        return process.variables(np.full((1, process.size), fraction))[0, place]

    azeotrope = brentq(lambda x: boils_at(x + 1e-4) - boils_at(x - 1e-4), 0.7, 0.99)
    assert azeotrope == pytest.approx(0.894, abs=0.03)  # van Laar's constants put it at 0.916
    assert [boils_at(x) for x in (0, azeotrope, 1)] == pytest.approx([100, 78.2, 78.3], abs=0.25)


def test_the_ethanol_that_leaves_the_column_is_in_the_distillate():
    process, minutes = Process(CASE), 120
    points = [process.guess]
    for _ in range(minutes):
        points.append(process.flow(points[-1][None], 1.0)[0])
    x, still = np.array(points)[:, :10], np.array(points)[:, 10]
    held = 2.0 * x[:, 0] + 0.8 * x[:, 1:9].sum(axis=1) + still * x[:, 9]
    assert held[0] - held[-1] == pytest.approx(np.trapezoid(1.5 / 4 * x[:, 0]), rel=1e-4)


@pytest.fixture(scope="module")
def runs():
    batches = {fault: batch_of(CASE, 100, fault) for fault in FAULTS}
    models = arrangements(CASE)
    return {name: run_faults(models[name], batches) for name in ("centralised", DIAGNOSED)}


@pytest.mark.parametrize("fault", ["drift", "stuck", "bias"])
def test_the_federated_filter_names_and_outlasts_each_of_the_papers_faults(runs, fault):
    run = runs[DIAGNOSED][fault]
    assert (run.verdict, run.alarms) == (f"T9 {fault}", {"T9 suspect", f"T9 {fault}"})
    assert run.mape < 1.5 * runs[DIAGNOSED]["none"].mape
    assert run.mape < runs["centralised"][fault].mape


def test_a_sound_batch_raises_no_alarm_though_the_plant_differs_from_the_model(runs):
    run = runs[DIAGNOSED]["none"]
    assert (run.alarms, run.unknown) == (set(), 0)
    assert run.covered > 0.85


@pytest.mark.parametrize("missed", [0, 25])
def test_the_filter_joins_a_batch_midway_and_notices_the_next(missed):
    snapshots = simulate(CASE, BATCH + missed + 15, seed=3)
    run = follow(CASE, snapshots[130:BATCH] + snapshots[BATCH + missed :])
    assert run.story == []
    good = run.of("quality", "x10") == "good"
    assert good[8 : BATCH - 130].all()
    assert good[-10:].all()
    assert abs(run.errors("x10")[good]).max() < 0.01
