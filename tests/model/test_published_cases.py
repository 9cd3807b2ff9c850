"""Least squares on one sample gives the published answers. The case files credit the sources.

"Ours" marks figures from an independent solution with SciPy, where none is published.
"""

import re
from datetime import UTC, datetime
from importlib.resources import files

import numpy as np
import pytest

from opcua_rdr.engine import Engine
from opcua_rdr.model import parse_model
from opcua_rdr.reconcile.structure import analyse
from opcua_rdr.records import Sample
from tests.support.equations import assert_derivatives_match_differences, linearise, point

# The readings, as published.
HEN = """FA1 1000 FA3 401.7 FA6 552.7 FB1 253.2 FC1 308.1 FD2 680.1 TA1 466.33 TA3 481.78 TA4 530.09
    TA5 616.31 TA7 619.0 TA8 614.92 TB1 618.11 TC1 694.99 TD1 667.84 TD2 558.34"""
PAI_FISHER = "x1 4.4 x2 5.5 x3 1.7 x4 1.6 x5 5.0"
VDI_2048 = """mFDKEL 46.241 mFDKELL 45.668 mSPL 44.575 mSPLL 44.319 mV 0.525 mHK 69.978 mA7 10.364
    mA6 3.744 mA5 4.391 mHDNK 18.498 mD 2.092"""


def case_text(name):
    return (files("rdr_simulator.cases") / f"{name}.toml").read_text(encoding="utf-8")


def figures(text):
    words = text.split()
    return dict(zip(words[::2], words[1::2], strict=True))


def reconcile(text, readings, guesses="rough"):
    """The cases' guesses are the answers, so they are cut to one digit or taken away."""
    if guesses == "rough":
        text = re.sub(r"guess = ([\d.]+)", lambda m: f"guess = {float(m[1]):.0e}", text)
    else:
        text = re.sub(r"guess = [\d.]+,?", "", text)
    text = text.replace("samples = 40", "samples = 1") + '[estimator]\nmethod = "least-squares"'
    values = {name: float(value) for name, value in figures(readings).items()}
    result = Engine(parse_model(text)).step(Sample(datetime(2025, 1, 1, tzinfo=UTC), values))
    assert result.converged
    return result


def assert_printed(names, values, printed, last_digit=0.5):
    found = dict(zip(names, values, strict=True))
    for name, digits in figures(printed).items():
        tolerance = last_digit * 10.0 ** -len(digits.partition(".")[2])
        assert found[name] == pytest.approx(float(digits), abs=tolerance * 1.001), name


def assert_global_test(result, chi_square, degrees_of_freedom, passed):
    test = result.global_test
    assert test.chi_square == pytest.approx(chi_square, abs=5e-5)
    assert (test.degrees_of_freedom, test.passed) == (degrees_of_freedom, passed)


@pytest.mark.parametrize("guesses", ["rough", "none"])
def test_hen(guesses):
    result = reconcile(case_text("hen"), HEN, guesses)
    recalled_from_the_book = """FA1 963.63 FA3 407.86 FA6 555.77 FD2 689.42 TA3 481.91 TA5 615.51
        TA7 617.76 TA8 616.81 TB2 543.90 TB3 486.51 TD1 668.02 TD2 558.17"""
    assert_printed(result.variables, result.reconciled, recalled_from_the_book)
    ours = """FA1 10.04206 FA3 7.53406 FA6 7.82009 FB1 5.06400 FC1 6.16200 FD2 10.00502 TA1 0.75000
        TA2 0.73820 TA4 0.75000 TA5 0.70380 TA7 0.65205 TA8 0.43202 TB2 2.78416 TB3 4.90538
        TC2 3.19487 TD1 0.72739 TD2 0.73074"""
    assert_printed(result.variables, result.sigma, ours)
    assert_global_test(result, 14.7966, 3, passed=False)  # ours


def test_hen_without_its_faulty_thermometer():
    result = reconcile(case_text("hen"), HEN.replace("TA7 619.0", ""))
    recalled_from_the_book = (
        "FA1 969.12 FA3 406.68 FA6 562.44 FD2 679.72 TA3 481.77 TA7 613.94 TA8 614.93"
    )
    assert_printed(result.variables, result.reconciled, recalled_from_the_book)
    assert_global_test(result, 3.5458, 2, passed=True)  # ours


def test_hen_redundancy():
    model = parse_model(case_text("hen"))
    llanos_table_4_5 = """FA1 0.75 FA3 0.12 FB1 0.00 FC1 0.00 FA6 0.50 FD2 0.46 TA1 0.00 TB1 0.00
        TA4 0.00 TC1 0.00 TA5 0.12 TA8 0.67 TD1 0.06 TD2 0.05"""
    ours = "TA3 0.0312 TA7 0.2442"
    assert_printed(model.sensor_names, analyse(model).redundancy, f"{llanos_table_4_5} {ours}")


@pytest.mark.parametrize("guesses", ["rough", "none"])
def test_pai_fisher(guesses):
    result = reconcile(case_text("pai_fisher"), PAI_FISHER, guesses)
    published = "x1 4.5124 x2 5.5819 x3 1.9260 x4 1.4560 x5 4.8545 u1 11.070 u2 0.61467 u3 2.0504"
    assert_printed(result.variables, result.reconciled, published)
    ours = "x1 0.08260 x2 0.05554 x3 0.01102 x4 0.07491 x5 0.06603 u1 0.15684 u2 0.00144 u3 0.02694"
    assert_printed(result.variables, result.sigma, ours)
    assert_global_test(result, 11.2297, 3, passed=False)  # ours


def test_pai_fisher_redundancy():
    model = parse_model(case_text("pai_fisher"))
    redundancy = analyse(model).redundancy
    assert_printed(model.sensor_names, redundancy, "x1 0.318 x3 0.988 x4 0.439 x5 0.564")
    # Llanos' table 4.1 has those, and 0.691 for x2, where the independent solution has this too.
    assert_printed(model.sensor_names, redundancy, "x2 0.6916")


def test_vdi_2048():
    result = reconcile(case_text("vdi2048"), VDI_2048)
    recalled = """mFDKEL 44.696 mFDKELL 44.123 mSPL 44.643 mSPLL 44.386 mV 0.524 mHK 70.005
        mA7 10.364 mA6 3.744 mA5 4.391 mHDNK 18.499 mD 2.092"""
    assert_printed(result.variables, result.reconciled, recalled)
    recalled_half_widths = """mFDKEL 1.611 mFDKELL 1.611 mSPL 0.425 mSPLL 0.424 mV 0.105 mHK 0.615
        mA7 0.133 mA6 0.057 mA5 0.057 mHDNK 0.137 mD 0.272"""
    assert_printed(result.variables, 1.96 * result.sigma, recalled_half_widths)
    assert_global_test(result, 2.5370, 3, passed=True)  # ours


def test_vdi_2048_tests_each_meter():
    model, result = parse_model(case_text("vdi2048")), reconcile(case_text("vdi2048"), VDI_2048)
    own = np.array([sensor.sigma for sensor in model.sensors]) ** 2
    adjustments, left = (result.reconciled - result.raw)[:11], result.sigma[:11] ** 2
    by_definition = abs(adjustments) / np.sqrt(np.maximum(own - left, own / 10))
    assert result.meter_tests == pytest.approx(by_definition, abs=1e-9)
    # From the recalled values and half-widths: 1.545 / √(2.5² − 1.611²) × 1.96.
    assert_printed(result.sensors, result.meter_tests, "mFDKEL 1.58 mD 0.00")


def test_vdi_2048_fails_with_its_first_uncertainties():
    text = case_text("vdi2048").partition("[[correlations]]")[0]
    for half_width in (0.8, 0.79):
        text = text.replace("1.275510204", str(half_width / 1.96), 1)
    result = reconcile(text, VDI_2048)
    test = result.global_test
    assert set(np.array(result.sensors)[result.meter_tests > 4]) == {"mFDKEL", "mFDKELL"}
    # EBSILON's manual prints the ratio to the 95% quantile of F(3, inf), taken as 2.60.
    assert test.chi_square / 3 / 2.60 == pytest.approx(3.139, abs=5e-4)
    assert not test.passed


@pytest.mark.parametrize("name", ["hen", "pai_fisher", "vdi2048", "biodiesel"])
def test_a_case_holds_at_its_guesses_with_independent_equations(name):
    model = parse_model(case_text(name))
    x = point(model)
    residuals, jacobian = linearise(model, x)
    sizes = abs(jacobian * x).max(axis=1)
    assert (abs(residuals) < 1e-8 * sizes).all()
    assert np.linalg.matrix_rank(jacobian * x / sizes[:, None], tol=1e-6) == len(residuals)
    assert_derivatives_match_differences(model, x)


def test_biodiesel_has_the_scale_and_the_flows_of_the_thesis():
    model = parse_model(case_text("biodiesel"))
    in_laboratory = sum(sensor.laboratory is not None for sensor in model.sensors)
    assert (len(model.variables), len(model.sensors), in_laboratory) == (127, 58 + 19, 19)
    assert_printed(model.variable_names, point(model), "F8.flow 1594 F13.T 60")
    assert_printed(model.variable_names, point(model), "F20.flow 1247", last_digit=1.01)


def test_biodiesel_is_solved_from_its_on_line_sensors_and_rough_guesses():
    text = case_text("biodiesel")
    model = parse_model(text)
    truth = point(model)
    on_line = (sensor for sensor in model.sensors if not sensor.laboratory)
    readings = " ".join(f"{sensor.name} {truth[sensor.variable]}" for sensor in on_line)
    rough = re.sub(r"\d+\.\d{5,}", lambda m: f"{float(m[0]):.2g}", text)
    assert reconcile(rough, readings).reconciled == pytest.approx(truth, rel=1e-6)
