"""Each published test, against published numbers and against its formula on dense matrices."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space

from opcua_rdr import InputError
from opcua_rdr.diagnose.published.tester import PROCEDURES
from opcua_rdr.methods import detect, reconcile, sidak
from opcua_rdr.model import parse_model, schema
from opcua_rdr.offline.study.truth import with_settings
from rdr_simulator.cases import case_path, load_case
from tests.support.dense import draw, network

# Recalled from Narasimhan and Jordache (2000), chapter 7: the bypass, with F2 reading 4 too high.
TEXTBOOK = parse_model("""
[sensors]
F1 = { sigma = 1 }
F2 = { sigma = 1 }
F3 = { sigma = 1 }
F4 = { sigma = 1 }
F5 = { sigma = 1 }
F6 = { sigma = 1 }
[balances]
N1 = { in = ["F1"], out = ["F2", "F3"] }
N2 = { in = ["F2"], out = ["F4"] }
N3 = { in = ["F3"], out = ["F5"] }
N4 = { in = ["F4", "F5"], out = ["F6"] }
""")
TEXTBOOK_SAMPLE = [101.91, 68.45, 34.65, 64.20, 36.44, 98.88]

CORRELATED = parse_model(
    case_path("smn").read_text("utf-8")
    + "".join(
        f'[[correlations]]\nsensors = ["{first}", "{second}"]\ncoefficient = {coefficient}\n'
        for first, second, coefficient in [
            ("F3", "F4", 0.6),
            ("F4", "F13", -0.3),
            ("F8", "F6", 0.4),
        ]
    )
)
SMN = load_case("smn")
plants = pytest.mark.parametrize("model", [SMN, CORRELATED], ids=["independent", "correlated"])


def statistics(detection):
    return np.array(list(detection.statistics.values()))


def spoiled(model, samples, **errors):
    """With errors, in sigmas, in the last sample."""
    readings = draw(model, samples, seed=2)
    for name, size in errors.items():
        place = model.sensor_names.index(name)
        readings[-1, place] += size * model.sensors[place].sigma
    return readings


def least_squares(model, sample):
    """The adjustments and their covariance."""
    balances, _, covariance = network(model)
    gain = covariance @ balances.T @ np.linalg.inv(balances @ covariance @ balances.T) @ balances
    return gain @ sample, gain @ covariance


def test_the_model_file_knows_every_test():
    assert set(schema.TESTS) == set(PROCEDURES)


@pytest.mark.parametrize(
    ("test", "printed", "critical", "flagged"),
    [
        ("global", [16.674], 9.488, (TEXTBOOK.name,)),
        ("nodal", [0.687, 3.005, 1.266, 1.016], 2.491, ("N2",)),
        ("measurement", [1.253, 3.205, 0.494, 2.000, 1.698, 2.458], 2.631, ("F2",)),
        ("maximum-power", [1.253, 3.205, 0.494, 2.000, 1.698, 2.458], 2.631, ("F2",)),
    ],
)
def test_the_textbook_example(test, printed, critical, flagged):
    found = detect(TEXTBOOK, TEXTBOOK_SAMPLE, test)
    assert statistics(found) == pytest.approx(printed, abs=5e-4)
    assert (found.critical, found.flagged) == (pytest.approx(critical, abs=5e-4), flagged)


def test_the_textbook_likelihood_ratios_take_the_bias_for_a_leak():
    found = detect(TEXTBOOK, TEXTBOOK_SAMPLE, "likelihood-ratio")
    biases, leaks = [1.571, 10.270, 0.244, 4.002, 2.884, 6.040], [1.571, 13.250, 0.384, 6.040]
    assert statistics(found) ** 2 == pytest.approx(biases + leaks, abs=5e-4)
    assert found.flagged == ("N2",)


@pytest.mark.parametrize(
    ("case", "nodal", "measurement"), [("bypass", 2.49, 2.63), ("water", 2.68, 2.85)]
)
def test_sidaks_limits_are_the_published_ones(case, nodal, measurement):
    """González Mantilla and Mateus Galindo (2015), who read them from a table of two decimals."""
    model = load_case(case)
    truth = {variable.name: variable.guess for variable in model.variables}
    assert detect(model, truth, "nodal").critical == pytest.approx(nodal, abs=0.01)
    assert detect(model, truth, "method-b").critical == pytest.approx(measurement, abs=0.01)


def test_sidaks_level_keeps_the_chance_of_any_false_flag():
    assert (1 - sidak(0.05, 28)) ** 28 == pytest.approx(0.95)
    assert sidak(1e-18, 10) == pytest.approx(1e-19, rel=1e-9, abs=0)


@plants
def test_tests_of_one_sample_follow_their_formulas(model):
    sample = spoiled(model, 1, F3=9)[0]
    balances, _, covariance = network(model)
    residuals, spread = balances @ sample, balances @ covariance @ balances.T
    adjustments, variance = least_squares(model, sample)
    inverse = np.linalg.inv(covariance)
    signatures = np.c_[balances, np.eye(len(balances))]  # of each bias, then each leak
    weighted = np.linalg.solve(spread, signatures)
    expected = {
        "global": [residuals @ np.linalg.solve(spread, residuals)],
        "nodal": abs(residuals) / np.sqrt(np.diag(spread)),
        "measurement": abs(adjustments) / np.sqrt(np.diag(variance)),
        "maximum-power": abs(inverse @ adjustments)
        / np.sqrt(np.diag(inverse @ variance @ inverse)),
        "likelihood-ratio": abs(residuals @ weighted)
        / np.sqrt((signatures * weighted).sum(axis=0)),
    }
    for test, numbers in expected.items():
        assert statistics(detect(model, sample, test)) == pytest.approx(numbers, rel=1e-5), test


@plants
def test_serial_elimination_follows_its_definition(model):
    sample = spoiled(model, 1, F3=14, F12=-12)[0]
    balances, _, covariance = network(model)
    dropped = {}
    while True:
        # Eliminating a reading projects its column out of the balances.
        left = null_space(balances[:, list(dropped)].T).T @ balances
        weighted = np.linalg.solve(left @ covariance @ left.T, left)
        tested = np.flatnonzero(abs(left).sum(axis=0) > 1e-9)
        z = abs(left @ sample @ weighted)[tested] / np.sqrt((left * weighted).sum(axis=0)[tested])
        if z.max() < stats.norm.isf((1 - 0.95 ** (1 / len(z))) / 2):
            break
        dropped[tested[z.argmax()]] = z.max()
    found = detect(model, sample, "serial-elimination")
    expected = {model.sensor_names[place]: z for place, z in dropped.items()}
    assert {name: found.statistics[name] for name in found.flagged} == pytest.approx(expected)
    assert found.flagged == ("F3", "F12")
    assert len(detect(model, sample, "maximum-power").flagged) > 2


@plants
def test_the_window_test_follows_its_formula(model):
    readings = spoiled(model, 15, F1=6)
    mean, covariance = readings[-10:].mean(axis=0), network(model)[2]
    adjustments, variance = least_squares(model, mean)
    expected = abs(readings[-1] - mean + adjustments)
    expected /= np.sqrt(np.diag(covariance - (covariance - variance) / 10))
    found = detect(with_settings(model, 10), readings, "window")
    assert statistics(found) == pytest.approx(expected, rel=1e-5)
    assert found.flagged == ("F1",)  # which is too small for any balance to check
    assert "F1" not in detect(model, readings[-1], "measurement").flagged


def test_the_robust_measurement_test_follows_its_formula():
    model, readings = with_settings(SMN, 12), spoiled(SMN, 30, F1=9)
    windows = (readings[end - 12 : end] for end in range(19, 31))
    adjustments = readings[-12:] - [list(reconcile(model, w).values.values()) for w in windows]
    scale = stats.median_abs_deviation(adjustments, scale="normal")
    u = np.minimum((adjustments / scale / 4.68) ** 2, 1)
    psi, slope = adjustments / scale * (1 - u) ** 2, (1 - u) * (1 - 5 * u)
    variance = scale**2 * (psi**2).mean(axis=0) / slope.mean(axis=0) ** 2
    found = detect(model, readings, "robust-measurement")
    assert statistics(found) == pytest.approx(abs(adjustments[-1]) / np.sqrt(variance), rel=1e-4)
    assert found.critical == pytest.approx(stats.t.ppf(1 - 0.025 / 2, 11))
    assert "F1" in found.flagged


def test_the_robust_measurement_test_bears_a_signal_with_no_spread():
    readings = np.tile([100.0, 64, 36, 64, 36, 100], (20, 1))
    assert detect(TEXTBOOK, readings, "robust-measurement").flagged == ()
    readings[-1, 1] += 8
    assert detect(TEXTBOOK, readings, "robust-measurement").flagged == ("F2",)


def test_method_a_needs_both_of_its_limits_passed():
    """Least squares adjusts a lone error of 3 in F2 by 2, and the others by 1/2 or 1."""
    model = with_settings(TEXTBOOK, 1, "least-squares")
    sample = np.array([100.0, 67, 36, 64, 36, 100])
    adjustments = np.array([0.5, 2, 0.5, 1, 0.5, 0.5])
    found = detect(model, sample, "method-a")
    assert statistics(found) == pytest.approx(adjustments / np.maximum(sample / 100, 5 / 6))
    assert found.flagged == ("F2", "F4")  # F3 and F5 pass 1%, but not the mean
    assert detect(model, sample, "method-a", level=0.02).flagged == ("F2",)


def test_method_b_flags_only_at_a_node_that_fails():
    model, sample = with_settings(TEXTBOOK, 1, "least-squares"), [100.0, 64, 36, 64, 36, 104]
    assert detect(model, sample, "measurement").flagged == ("F6",)  # 4 √(2/3) = 3.27
    assert detect(model, sample, "method-b").flagged == ()  # 4 / √3 = 2.31, under 2.49
    sample[5] = 105
    found = detect(model, sample, "method-b")
    assert found.flagged == ("F6",)
    assert found.statistics["F6"] == pytest.approx(5 * np.sqrt(2 / 3))


def test_a_nonlinear_plant_is_tested_at_its_reconciled_state():
    """SciPy's least squares gives a χ² of 11.2297 for Pai and Fisher's readings."""
    model = with_settings(load_case("pai_fisher"), 1, "least-squares")
    found = detect(model, [4.4, 5.5, 1.7, 1.6, 5.0], "global")
    assert found.statistics == {"pai_fisher": pytest.approx(11.2297, abs=5e-5)}
    assert found.critical == pytest.approx(stats.chi2.isf(0.05, 3))


@pytest.mark.parametrize("test", PROCEDURES)
def test_nothing_is_flagged_that_cannot_be_tested(test):
    found = detect(TEXTBOOK, {"F2": 1e6}, test)
    assert (found.flagged, found.statistics) == ((), {})


def test_a_balance_with_a_missing_reading_has_no_nodal_test():
    sample = [*TEXTBOOK_SAMPLE[:5], np.nan]
    assert list(detect(TEXTBOOK, sample, "nodal").statistics) == ["N1", "N2", "N3"]


@pytest.mark.parametrize(
    ("test", "level", "message"), [("nodel", None, '"nodal"'), ("nodal", 5, "between 0 and 1")]
)
def test_a_mistake_is_explained(test, level, message):
    with pytest.raises(InputError, match=message):
        detect(TEXTBOOK, TEXTBOOK_SAMPLE, test, level)
