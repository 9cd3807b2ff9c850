"""The filters against filterpy's, which gets its own matrices and integration from SciPy."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm

from opcua_rdr import Engine
from opcua_rdr.dynamic import process
from opcua_rdr.model import parse_model
from tests.support.dynamic import at

LINEAR = """
[estimator]
method = "{method}"
{reference}
[diagnosis]
enabled = false
[window]
period = "1s"
[sensors]
a = {{ sigma = 0.3 }}
b = {{ sigma = 0.2 }}
total = {{ sigma = 0.5 }}
u = {{ sigma = 0.05 }}
[variables]
u = {{ guess = 1 }}
[states]
a = {{ rate = "-0.5 * a + 0.2 * b + u", noise = 0.1, guess = 1, sigma = 1 }}
b = {{ rate = "0.3 * a - 0.4 * b - c", noise = 0.2, guess = 2, sigma = 2 }}
c = {{ rate = "b - 40 * c", noise = 0.3, guess = 0, sigma = 0.5 }}
[formulas]
total = "a + b + 2 * c"
"""
# The same, over a, b, c and the input, which holds from one sample to the next.
RATES = np.array([[-0.5, 0.2, 0, 1], [0.3, -0.4, -1, 0], [0, 1, -40, 0], [0, 0, 0, 0]])
DIFFUSION = np.diag([0.1, 0.2, 0.3, 0]) ** 2
SEES = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [1, 1, 2, 0]])
SIGMAS = np.array([0.3, 0.2, 0.5])


def discretise(rates, diffusion, seconds):
    def spread(time):
        return expm(rates * time) @ diffusion @ expm(rates * time).T

    return expm(rates * seconds), quad_vec(spread, 0, seconds, epsabs=1e-13, epsrel=1e-11)[0]


@pytest.fixture(scope="module")
def kalman():
    """Uneven samples with a fifth of the readings missing, and the Kalman filter's answers."""
    random = np.random.default_rng(1)
    steps = {seconds: discretise(RATES, DIFFUSION, seconds) for seconds in (0.25, 1.0, 3.5)}
    peer = KalmanFilter(dim_x=4, dim_z=1)
    peer.x, peer.P = np.array([1.0, 2, 0, 1]), np.diag([1, 2, 0.5, 0]) ** 2
    truth, time, rows = np.array([1.5, 1, 0.1, 1]), 0.0, []
    for number in range(60):
        if number:
            time += (seconds := random.choice(list(steps)))
            transition, noise = steps[seconds]
            truth = random.multivariate_normal(transition @ truth, noise)
            peer.predict(F=transition, Q=noise)
        truth[3] = 1 + np.sin(time / 5)
        peer.x[3] = drive = random.normal(truth[3], 0.05)
        peer.P[3, :] = peer.P[:, 3] = 0
        peer.P[3, 3] = 0.05**2
        readings = random.normal(SEES @ truth, SIGMAS)
        readings[(random.random(3) < 0.2) & (number > 0)] = np.nan
        for sensor in np.flatnonzero(np.isfinite(readings)):
            peer.update(readings[sensor], R=SIGMAS[sensor] ** 2, H=SEES[[sensor]])
        rows.append((at(time, [*readings, drive]), peer.x[:3].copy(), peer.P.diagonal()[:3] ** 0.5))
    return rows


def states(result, names):
    places = [result.variables.index(name) for name in names]
    return result.reconciled[places], result.sigma[places]


@pytest.mark.parametrize("reference", ["", 'reference = "total"'])
@pytest.mark.parametrize("method", ["centralised", "distributed", "distributed-chi-square"])
def test_without_adaptation_a_linear_plant_gets_the_kalman_filter(kalman, method, reference):
    engine = Engine(parse_model(LINEAR.format(method=method, reference=reference)))
    for sample, mean, sigma in kalman:
        found = states(engine.step(sample), "abc")
        np.testing.assert_allclose(found, (mean, sigma), rtol=0, atol=1e-8)


def test_on_sound_sensors_adaptation_costs_little(kalman):
    engine = Engine(parse_model(LINEAR.format(method="federated", reference='reference = "total"')))
    values, sigmas = np.array([states(engine.step(row[0]), "abc") for row in kalman]).swapaxes(0, 1)
    _, means, best = map(np.array, zip(*kalman, strict=True))
    assert np.mean(((values - means) / best) ** 2) < 0.05  # the share that it adds to the MSE
    assert (sigmas > best - 1e-8).all()
    assert np.mean(sigmas / best) < 1.05


OSCILLATOR = """
[estimator]
method = "centralised"
[diagnosis]
enabled = false
[window]
period = "0.5s"
[sensors]
height = { sigma = 0.05 }
energy = { sigma = 0.1 }
[states]
x = { rate = "v", guess = 1.5, sigma = 0.3 }
v = { rate = "mu * (1 - x**2) * v - x", guess = 0, sigma = 0.3 }
mu = { rate = 0, guess = 0.8, sigma = 0.2 }
w = { rate = "-w", noise = 0.05, guess = 0, sigma = 0.1 }
[formulas]
height = "exp(x / 3) + w"
energy = "x**2 + v**2"
"""


def swing(state, seconds):
    def rates(_, state):
        x, v, mu, w = state
        return [v, mu * (1 - x**2) * v - x, 0, -w]

    return solve_ivp(rates, (0, seconds), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]


def sense(state):
    x, v, _, w = state
    return np.array([np.exp(x / 3) + w, x**2 + v**2])


@pytest.mark.parametrize("tolerance", [process._TOLERANCE, 1e-9])
def test_on_van_der_pols_oscillator_the_centralised_filter_is_the_unscented_kalman_filter(
    monkeypatch, tolerance
):
    """The algebra is the same, so only the integration differs.

    CVODES keeps the error of each step within its tolerance, and the run takes of the order of
    1,000 steps. The second case shows that the gap closes with the tolerance.
    """
    monkeypatch.setattr(process, "_TOLERANCE", tolerance)
    points = MerweScaledSigmaPoints(4, alpha=(3 / 4) ** 0.5, beta=2, kappa=0)
    peer = UnscentedKalmanFilter(4, 2, 0.5, sense, swing, points)
    peer.x, peer.P = np.array([1.5, 0, 0.8, 0]), np.diag([0.3, 0.3, 0.2, 0.1]) ** 2
    peer.R, peer.Q = np.diag([0.05, 0.1]) ** 2, np.diag([0, 0, 0, 0.05**2 * (1 - np.exp(-1)) / 2])
    engine, random = Engine(parse_model(OSCILLATOR)), np.random.default_rng(2)
    truth = np.array([1.7, -0.2, 1.0, 0])
    for number in range(30):
        if number:
            truth = swing(truth, 0.5)
            peer.predict()
        readings = random.normal(sense(truth), [0.05, 0.1])
        # filterpy would reuse the predicted points, which lack the process noise.
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(readings)
        values, sigmas = states(engine.step(at(number / 2, readings)), ("x", "v", "mu", "w"))
        expected = peer.x, peer.P.diagonal() ** 0.5
        np.testing.assert_allclose((values, sigmas), expected, rtol=0, atol=1000 * tolerance)
    assert values[2] == pytest.approx(1.0, abs=0.05)
