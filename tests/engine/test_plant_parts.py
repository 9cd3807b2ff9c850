"""Tanks, totalizers, laboratory results, and what nonlinear plants bring."""

import numpy as np
import pytest

from tests.support.engine import Run, noisy

TANK = """
[sensors]
feed = { sigma = 0.5, unit = "t/h" }
draw = { sigma = 0.5, unit = "t/h" }
content = { sigma = 0.01, unit = "t" }
[balances]
tank = { in = ["feed"], out = ["draw"], inventory = "content" }
"""

MIXER = """
[sensors]
F1 = { sigma = 0.1 }
F2 = { sigma = 0.1 }
F3 = { sigma = 0.1 }
T1 = { sigma = 0.3 }
T3 = { sigma = 0.3 }
[variables]
F2 = { lower = 0 }
T2 = { guess = 70 }
[balances]
mass = { in = ["F1", "F2"], out = ["F3"] }
[equations]
heat = "F1 * T1 + F2 * T2 = F3 * T3"
"""

ALONE = '[window]\nsamples = 1\n[estimator]\nmethod = "least-squares"\n'


def filling_and_draining():
    feed = np.repeat([60.0, 72.0, 50.0, 60.0], 100)
    true = np.c_[feed, np.full(400, 60.0), 100 + np.cumsum(feed - 60) / 60]
    return true, noisy(true, 400, np.array([0.5, 0.5, 0.01]))


def test_filling_and_draining_a_tank_is_no_fault():
    true, readings = filling_and_draining()
    run = Run(TANK, readings, true)
    assert run.accused == set()
    assert abs(run.errors()[:, 2]).max() < 0.05
    assert run.of("feed")[[190, 290]] == pytest.approx([72, 50], abs=0.3)


def test_a_tank_still_checks_its_meters():
    _, readings = filling_and_draining()
    readings[150:, 1] += 5
    run = Run(TANK, readings)
    assert run.accused == {"draw"}
    assert run.of("draw")[-1] == pytest.approx(60, abs=0.5)


def test_a_totalizer_gives_a_flow_through_rollover_and_reset():
    text = """
    [sensors]
    count = { sigma = 0.5, unit = "t", totalizer = { rollover = 1000 } }
    flow = { sigma = 0.5, unit = "t/h" }
    [balances]
    pipe = { in = ["count"], out = ["flow"] }
    """
    rates = noisy([120, 120], 300, 0.5)
    count = (900 + np.cumsum(rates[:, 0]) / 60) % 1000
    count[200:] -= count[200]
    run = Run(text, np.c_[count, rates[:, 1]])
    assert run.story() == []
    assert run.of("count")[20:] == pytest.approx(120, abs=0.35)
    assert run.of("count", "status")[[50, 200]].tolist() == ["ok", "missing"]


@pytest.mark.parametrize("between", ["repeated", "empty"])
def test_a_laboratory_result_is_one_reading_that_ages(between):
    text = """
    [sensors]
    flow = { sigma = 1 }
    purity = { sigma = 0.01, laboratory = { doubling_age = "1h", valid_for = "3h" } }
    """
    readings = np.c_[noisy([100], 300), np.full(300, np.nan)]
    readings[20 : 300 if between == "repeated" else 21, 1] = 0.9
    run = Run(text, readings)
    purity, sigma = run.of("purity"), run.of("purity", "sigma")
    assert np.isnan(purity[:20]).all()
    assert purity[20:200] == pytest.approx(0.9)
    assert sigma[[20, 80]] == pytest.approx([0.01, 0.01 * np.sqrt(2)])
    assert np.isnan(purity[201:]).all()
    assert run.story() == []


def test_two_sensors_of_one_variable_in_different_units_are_pooled():
    text = """
    [sensors]
    a = { sigma = 3.6, unit = "t/h", variable = "flow" }
    b = { sigma = 2, unit = "kg/s", variable = "flow" }
    [variables]
    flow = { unit = "kg/s" }
    """
    (result,) = Run(ALONE + text, [[36, 15]]).results
    assert result.reconciled == pytest.approx([(10 / 1 + 15 / 4) / (1 + 1 / 4)])
    assert result.sigma == pytest.approx([(1 + 1 / 4) ** -0.5])


def test_an_uncertain_equation_takes_its_share_of_the_gap():
    text = """
    [sensors]
    a = { sigma = 1 }
    b = { sigma = 1 }
    [equations]
    roughly = { equation = "a = b", sigma = 2 }
    """
    (result,) = Run(ALONE + text, [[10, 16]]).results
    assert result.reconciled == pytest.approx([11, 15])
    assert result.global_test.chi_square == pytest.approx(36 / 6)


def test_a_derived_quantity_has_the_propagated_uncertainty():
    text = """
    [sensors]
    product = { sigma = 0.3 }
    feed = { sigma = 2000 }
    [variables]
    share = {}
    [equations]
    definition = "share * feed = product"
    """
    (result,) = Run(ALONE + text, [[10, 50_000]]).results
    assert result.reconciled[2] == pytest.approx(2e-4)
    assert result.sigma[2] == pytest.approx(2e-4 * np.hypot(0.03, 0.04))


def test_an_inequality_holds_only_when_it_must():
    text = '[sensors]\na = { sigma = 1 }\nb = { sigma = 1 }\n[equations]\norder = "a * a <= b * b"'
    free, held = Run(ALONE + text, [[10, 12], [13, 11]]).results
    assert free.reconciled == pytest.approx([10, 12])
    assert held.reconciled == pytest.approx([12, 12])


def test_a_stream_that_stops_loses_only_its_own_temperature():
    true = np.tile([10.0, 10, 20, 20, 50], (300, 1))
    true[100:200] = [10, 0, 10, 20, 20]
    readings = noisy(true, 300, np.array([0.1, 0.1, 0.1, 0.3, 0.3]))
    readings[100:200, 1] = 0
    run = Run(MIXER, readings)
    assert run.accused == set()
    assert all(result.converged for result in run.results)
    assert run.of("T2")[[90, 290]] == pytest.approx(80, abs=0.6)
    assert set(run.of("T2", "status")[150:200]) == {"unobservable"}
    assert run.of("T3")[150:200] == pytest.approx(20, abs=0.3)
    assert set(run.of("F3", "quality")[150:200]) <= {"good", "uncertain"}


def test_a_repeated_nonlinear_equation_changes_nothing():
    readings = noisy([10.0, 10, 20, 20, 50], 60, 0.1)
    once = Run(MIXER, readings)
    twice = Run(MIXER + 'again = "F1 * (T1 - T3) + F2 * (T2 - T3) = 0"', readings)
    assert twice.of("T2") == pytest.approx(once.of("T2"), rel=1e-6)
    assert twice.of("T2", "sigma") == pytest.approx(once.of("T2", "sigma"), rel=1e-4)


def test_a_failed_solve_is_bad_and_does_not_poison_the_next():
    text = """
    [sensors]
    a = { sigma = 1 }
    [variables]
    a = { upper = -1 }
    b = { guess = 1 }
    [equations]
    impossible = "b * b = a"
    """
    (failed,) = Run(ALONE + text, [[4]]).results
    assert not failed.converged
    assert set(failed.quality) == {"bad"}
    assert np.isnan(failed.reconciled).all()

    text = text.replace("a = { upper = -1 }", "").replace("b * b", "exp(b)")
    before, _, after = Run(ALONE + text, [[4], [-1e12], [5]]).results
    assert (before.reconciled[1], after.reconciled[1]) == pytest.approx(np.log([4, 5]))
