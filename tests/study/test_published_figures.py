"""Quick versions of the experiments in benchmarks/published, which cites each figure's table."""

import pytest

from benchmarks.published import estimators, faults, losses, robust_test
from opcua_rdr import Status
from opcua_rdr.offline.study.trials import Errors
from opcua_rdr.offline.workers import Workers

HERE = Workers(1)


@pytest.mark.parametrize(
    "errors", [Errors("clean"), Errors("wide", 20), Errors("fixed", 4)], ids=lambda each: each.kind
)
def test_the_simple_methods_mse_is_within_5_percent(errors):
    mse, power, _ = estimators.PUBLISHED["smn"][errors]
    ours = estimators.measure(HERE, "smn", errors, ["simple"], 800)["simple"]
    assert 100 * ours.mse.value == pytest.approx(mse[0], rel=estimators.TOLERANCE)
    if power:
        assert ours.power.value == pytest.approx(power, abs=0.03)


def test_on_the_nonlinear_case_its_interval_holds_the_published_mse():
    """To tell 5% apart here takes thousands of trials."""
    errors = Errors("fixed", 10)
    ours = estimators.measure(HERE, "pai_fisher", errors, ["simple"], 500)["simple"].mse
    assert ours.low < estimators.PUBLISHED["pai_fisher"][errors][0][0] / 100 < ours.high


def test_a_monotone_loss_suffers_from_large_errors_as_published():
    errors = Errors("fixed", 10)
    ours = estimators.measure(HERE, "smn", errors, estimators.METHODS, 100)
    for method, mse in zip(estimators.METHODS, estimators.PUBLISHED["smn"][errors][0], strict=True):
        assert 100 * ours[method].mse.value == pytest.approx(mse, rel=0.15), method


def test_the_robust_test_has_the_published_rates():
    outliers, detected, false = robust_test.PUBLISHED[3]
    ours = robust_test.measure(robust_test.Run(outliers, 1500))
    for figure, published in zip(ours, (detected, false), strict=True):
        assert figure.low < published / 100 < figure.high


@pytest.mark.parametrize(("plant", "case"), [("smn", "III"), ("hen", "II")])
def test_the_engine_finds_faults_about_as_well_as_published(plant, case):
    """A few dozen faults, so the published shares need only be within reach of the intervals."""
    published = faults.PUBLISHED[plant, case]
    ours = faults.measure(HERE, faults.campaign(plant, case, True, samples=700), runs=1)
    assert len(ours.episodes()) >= 8
    assert 100 * ours.detected().high >= published.detected
    assert 100 * faults.false_share(ours).low <= published.false_alarms
    assert 100 * ours.classified(Status.BIAS).high >= published.biases_classified
    assert ours.mse.value <= published.mse


@pytest.mark.parametrize(
    ("case", "equal_sigmas"),
    [("bypass", True), ("tree20", True), ("network85", False), ("smn", False), ("water", True)],
)
def test_method_a_has_the_published_power_and_least_squares_smears(case, equal_sigmas):
    plain, fair = (
        losses.measure(losses.Run(case, loss, equal_sigmas, 80))["method-a"]
        for loss in ("least-squares", "fair")
    )
    assert plain.power.low < losses.PUBLISHED[case, "method-a"][0][0] < plain.power.high
    assert fair.type_i.value < 0.7 * plain.type_i.value
