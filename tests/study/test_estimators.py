"""Each estimator, from Python and from the model file, against SciPy on dense matrices."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize, minimize_scalar

from opcua_rdr import Engine, InputError, Sample
from opcua_rdr.methods import Biweight, Huber, Welsch, reconcile
from opcua_rdr.model import parse_model, schema
from opcua_rdr.reconcile.estimator import METHODS
from rdr_simulator.cases import case_path, load_case
from tests.support.dense import draw, network

MODEL = load_case("rosenberg")
BALANCES, FLOWS, COVARIANCE = network(MODEL)
SIGMA = np.sqrt(np.diag(COVARIANCE))
READINGS = draw(MODEL, 10, seed=1)
READINGS[[2, 5, 7], [1, 1, 5]] += [6, 3, -9] * SIGMA[[1, 1, 5]]
READINGS[:, 2] += 2.5 * SIGMA[2]


def by_scipy(loss, readings):
    basis = null_space(BALANCES * SIGMA)
    errors = (readings - FLOWS) / SIGMA
    best = minimize(
        lambda z: loss.rho(errors - basis @ z).sum(), np.zeros(basis.shape[1]), tol=1e-9
    )
    return FLOWS + SIGMA * (basis @ best.x)


def values(reconciliation):
    assert reconciliation.converged
    return np.array(list(reconciliation.values.values()))


def test_the_model_file_knows_every_method():
    assert set(schema.METHODS) == set(METHODS)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"simple"}))
def test_it_minimises_its_loss_over_the_window(method):
    expected = by_scipy(METHODS[method][-1].loss, READINGS)
    assert values(reconcile(MODEL, READINGS, method)) == pytest.approx(expected, abs=1e-5)


def test_the_simple_method_is_huber_on_biweight_locations():
    def location(series, sigma):
        near = np.median(series) + np.array([-sigma, sigma])
        return minimize_scalar(lambda m: Biweight().rho((series - m) / sigma).sum(), near).x

    expected = by_scipy(Huber(), np.array(list(map(location, READINGS.T, SIGMA))))
    assert values(reconcile(MODEL, READINGS)) == pytest.approx(expected, abs=1e-5)


def test_a_loss_may_have_constants_of_its_own():
    found = values(reconcile(MODEL, READINGS, Welsch(c=2.0)))
    assert found == pytest.approx(by_scipy(Welsch(2.0), READINGS), abs=1e-5)
    assert found != pytest.approx(values(reconcile(MODEL, READINGS, "welsch")), abs=1e-3)


def test_least_squares_has_the_textbook_uncertainty():
    gain = COVARIANCE @ BALANCES.T @ np.linalg.inv(BALANCES @ COVARIANCE @ BALANCES.T)
    expected = np.sqrt(np.diag(COVARIANCE - gain @ BALANCES @ COVARIANCE) / len(READINGS))
    found = reconcile(MODEL, READINGS, "least-squares").sigma
    assert list(found.values()) == pytest.approx(expected)


@pytest.mark.parametrize("method", [*METHODS, *schema.METHOD_ALIASES])
def test_the_model_file_gives_what_python_gives(method):
    settings = f'[estimator]\nmethod = "{method}"\n[diagnosis]\nenabled = false'
    engine = Engine(parse_model(case_path("rosenberg").read_text("utf-8") + settings))
    for second, row in enumerate(READINGS):
        result = engine.step(Sample(datetime(2026, 1, 1, tzinfo=UTC) + timedelta(0, second), row))
    assert result.reconciled == pytest.approx(values(reconcile(MODEL, READINGS, method)), abs=1e-6)


@pytest.mark.parametrize("method", ["welsch", "correntropy", "lorentzian"])
def test_a_poor_start_does_not_throw_a_value_onto_the_flat_of_the_loss(method):
    """With a tenth of the errors 20 times as wide, least squares starts some values 3σ off."""
    model = load_case("smn")
    _, flows, covariance = network(model)
    sigma, random = np.sqrt(np.diag(covariance)), np.random.default_rng(0)
    for _ in range(20):
        errors = random.standard_normal((10, len(flows)))
        errors *= np.where(random.random(errors.shape) < 0.1, 20, 1)
        found = values(reconcile(model, flows + sigma * errors, method))
        assert abs((found - flows) / sigma).max() < 2


def test_readings_by_name_may_leave_sensors_out():
    found = reconcile(load_case("bypass"), {"F1": [99, 101], "F3": [36, None]}, "least-squares")
    assert found.values == pytest.approx(
        {"F1": 100, "F2": 64, "F3": 36, "F4": 64, "F5": 36, "F6": 100}
    )
    alone = reconcile(load_case("bypass"), {"F1": 100}).values
    assert alone["F6"] == pytest.approx(100)
    assert np.isnan(alone["F2"])


@pytest.mark.parametrize(
    ("readings", "method", "message"),
    [
        ({"F1": 5}, "welsh", 'Did you mean "welsch"'),
        ({"F1": 5}, Welsch, "is not a method"),
        ({"f1": 5}, None, 'Did you mean "F1"'),
        ({"F1": [5, 5], "F2": [1, 2, 3]}, None, "equally many"),
        ({"F1": "high"}, None, "give a number"),
        ([1, 2, 3], None, "7 sensors"),
        (np.empty((0, 7)), None, "7 sensors"),
    ],
)
def test_a_mistake_is_explained(readings, method, message):
    with pytest.raises(InputError, match=message):
        reconcile(MODEL, readings, method)
