"""The parts of a study, against what theory says of them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from opcua_rdr import Event, EventKind, InputError, Status
from opcua_rdr.model import parse_model
from opcua_rdr.offline.study import advice, sensitivity
from opcua_rdr.offline.study.campaigns import (
    Campaign,
    CampaignScores,
    Episode,
    Judge,
    Record,
    run_campaign,
)
from opcua_rdr.offline.study.plan import make_plan
from opcua_rdr.offline.study.trials import Errors, TrialJob, TrialScores, collect, run_trials
from opcua_rdr.offline.study.truth import Truth, with_settings
from rdr_simulator.cases import load_case

BYPASS = with_settings(load_case("bypass"), 10)
PAIR = """
[sensors]
A = { sigma = 1 }
B = { sigma = 1 }
[variables]
A = { guess = 100 }
[balances]
pipe = { in = ["A"], out = ["B"] }
"""


def trials(model, errors, count):
    job = TrialJob(model, ("least-squares",), errors, (0,), range(count))
    return collect(job, map(run_trials, job.split()))["least-squares"]


def assert_within_chance(figure, truth):
    """Three standard errors."""
    assert figure.value == pytest.approx(truth, abs=0.75 * (figure.high - figure.low))


def test_clean_trials_give_the_mse_and_type_i_errors_of_theory():
    scores = trials(BYPASS, Errors("clean"), 2000)
    assert_within_chance(scores.mse, 2 / 6 / 10)  # 6 flows have 2 degrees of freedom
    assert_within_chance(scores.type_i, 0.05)


def test_trials_have_the_declared_correlation_and_calibration_error():
    text = PAIR.replace("sigma = 1", "sigma = 1, systematic = 0.5")
    model = parse_model(f'{text}[[correlations]]\nsensors = ["A", "B"]\ncoefficient = 0.6')
    assert_within_chance(trials(model, Errors("clean"), 1200).mse, (1 / 40 + 0.25) * (1 + 0.6) / 2)


def test_trials_have_the_declared_autocorrelation():
    model = parse_model(PAIR.replace("sigma = 1", "sigma = 1, autocorrelation = 0.7"))
    lags = abs(np.subtract.outer(np.arange(40), np.arange(40)))
    assert_within_chance(trials(model, Errors("clean"), 200).mse, np.mean(0.7**lags) / 2)


def test_least_squares_spreads_a_bias_over_both_meters_of_a_pipe():
    scores = trials(with_settings(parse_model(PAIR), 10), Errors("bias", 20), 25)
    assert scores.mse.value == pytest.approx(10**2, rel=0.02)
    assert (scores.power.value, scores.type_i.value, scores.selectivity.value) == (1, 10, 0.5)


def test_without_diagnosis_a_campaign_has_the_mse_of_a_moving_average():
    model = with_settings(BYPASS, method="least-squares")
    model = replace(model, diagnosis=replace(model.diagnosis, enabled=False))
    record = run_campaign(Campaign(model, (0,), 10, 600, outlier_rate=0.0, move_every=200))
    assert record.steady_mse == pytest.approx(2 / 6 / 10, rel=0.4)
    assert record.mse > 3 * record.steady_mse  # it lags behind each move


def test_the_judge_scores_what_the_engine_says_and_when():
    fault = Episode(sensor=0, start=10, kind=Status.BIAS)
    judge = Judge([fault], sensors=2)

    def watch(step, first, second="ok", kind=None):
        events = [Event(None, "pipe", kind, None, "")] if kind else []
        statuses = Status(first), Status(second)
        judge.watch(step, SimpleNamespace(sensor_status=statuses, events=events))

    watch(5, "ok", kind=EventKind.IMBALANCE)
    assert (judge.false_alarms, fault.noticed) == (1, False)
    watch(11, "outlier", kind=EventKind.IMBALANCE)
    assert (judge.false_alarms, fault.noticed, fault.delay) == (1, True, None)
    watch(13, "suspect", "suspect")
    watch(30, "drift", "bias")
    assert (judge.false_alarms, fault.delay, fault.named) == (2, 4, Status.DRIFT)
    watch(50, "bias", kind=EventKind.LEAK)
    watch(120, "drift")  # the fault is over, but its alarm may linger
    assert (judge.false_alarms, fault.delay, fault.named) == (3, 4, Status.BIAS)


def test_a_bias_of_the_size_found_is_reported_about_nine_times_in_ten():
    model = parse_model(PAIR)
    standing = sensitivity.standing_biases(Truth(model))[0]
    found = sensitivity.find_sudden_bias(sensitivity.Search(model, 0, (0,), 6, standing))
    random = np.random.default_rng(1)

    def reports(size, count):
        return sum(bool(sensitivity.try_bias(model, 0, size, random)) for _ in range(count))

    assert reports(found.size.value, 8) >= 6
    assert reports(found.size.value / 2, 4) <= 1


def test_a_standing_bias_shows_only_where_a_balance_checks_it():
    model = parse_model(PAIR.replace("[variables]", "T = { sigma = 1 }\n[variables]"))
    first, second, alone = sensitivity.standing_biases(Truth(model))
    assert first == pytest.approx(second)
    assert 0.5 < first < 2
    assert alone == np.inf


def runs(*errors):
    return CampaignScores([Record(100, mse, mse, 0.0, [], 0) for mse in errors])


def test_the_shortest_window_that_is_nearly_the_best_is_recommended():
    scores = {10: runs(4, 8, 6), 40: runs(1.1, 4.2, 3.2), 160: runs(1, 4, 3)}
    choice = advice.choose_window(scores, own=10)
    assert (choice.setting, choice.gain.value) == (40, pytest.approx(1 - 8.5 / 18))
    assert advice.choose_window(scores, own=160) == advice.Choice(160, None)


@pytest.mark.parametrize("rival", [(1, 9, 2), (3.9, 7.9, 5.9), (np.nan,) * 3])
def test_a_gain_that_is_uncertain_or_small_changes_nothing(rival):
    scores = {"own": runs(4, 8, 6), "rival": runs(*rival)}
    assert advice.if_better(scores, "rival", "own") == advice.Choice("own", None)


def test_the_strongest_estimator_does_well_on_every_kind_of_error_and_solves_every_trial():
    def by_method(**errors):
        return {
            name: TrialScores(np.array(each), *np.zeros((3, 2))) for name, each in errors.items()
        }

    scores = {
        Errors("clean"): by_method(own=[1, 1], even=[1.1, 1.1], lopsided=[3, 3], frail=[1, np.nan]),
        Errors("bias", 5): by_method(own=[90, 90], even=[50, 50], lopsided=[40, 40], frail=[1, 1]),
    }
    assert advice.strongest_method(scores, "own") == "even"


def test_the_models_own_setting_is_always_tried():
    plan = make_plan(BYPASS, windows=[80], methods=["quasi-weighted-least-squares"])
    assert (plan.windows, plan.methods) == ((10, 80), ("simple", "qwls"))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"windows": [0]}, "--window: 0 is out of range"),
        ({"windows": [10**6]}, "from 1 to 10000"),
        ({"methods": ["hubert"]}, 'Did you mean "huber"'),
        ({"sensors": ["f2"]}, 'Did you mean "F2"'),
        ({"effort": 0}, "--effort"),
        ({"effort": np.nan}, "--effort"),
    ],
)
def test_a_wrong_choice_is_explained(choices, message):
    with pytest.raises(InputError, match=message):
        make_plan(BYPASS, **choices)


def test_a_plant_with_nothing_to_study_is_refused():
    with pytest.raises(InputError, match="nothing to study"):
        make_plan(parse_model(PAIR.replace("sigma = 1", 'sigma = 1, mode = "excluded"')))
    with pytest.raises(InputError, match="steady-state models only"):
        make_plan(load_case("column"))
