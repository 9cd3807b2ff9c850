"""Estimates from seeded recordings whose noise is known."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from opcua_rdr import Sample
from opcua_rdr.model import parse_model
from opcua_rdr.offline.tuning import excerpt
from opcua_rdr.reconcile.channels import Channels
from tests.support.recordings import FLAWS, PLANTS, SIGMA, SPLITTER, noise, recording, tuned

ALONE = "[sensors]\nT = { sigma = 1 }"
START = datetime(2026, 1, 1, tzinfo=UTC)


def figures(estimates):
    return np.array([(each.factor, each.autocorrelation) for each in estimates]).T


def estimate_alone(readings):
    return tuned(readings[None], ALONE).estimates[0]


@pytest.mark.parametrize(
    ("plant", "flaw"),
    [*((plant, "none") for plant in PLANTS), *(("steps", flaw) for flaw in list(FLAWS)[1:])],
)
def test_white_noise_is_found_whatever_else_the_recording_holds(plant, flaw):
    tuning = tuned(recording(plant, flaw, count=3000))
    sigma, autocorrelation = figures(tuning.estimates)
    rounding = np.sqrt(1 + 1 / 12) if flaw == "rounded" else 1
    assert sigma == pytest.approx(rounding * SIGMA[:, 0], rel=0.08)
    assert autocorrelation.max() < (0.15 if flaw == "dead band" else 0.05)
    assert tuning.gaps == []


@pytest.mark.parametrize("plant", ["steady", "steps", "ramps"])
@pytest.mark.parametrize("truth", [0.5, 0.8])
def test_damped_noise_is_found_among_outliers(plant, truth):
    sigma, autocorrelation = figures(tuned(recording(plant, "outliers", truth)).estimates)
    assert sigma == pytest.approx(SIGMA[:, 0], rel=0.12)
    assert autocorrelation == pytest.approx([truth] * 4, abs=0.07)


def test_the_balances_tell_slow_noise_from_a_plant_that_wanders():
    *checked, unchecked = tuned(recording("wanders", autocorrelation=0.9)).estimates
    sigma, autocorrelation = figures(checked)
    assert sigma == pytest.approx(SIGMA[:3, 0], rel=0.15)
    assert autocorrelation == pytest.approx([0.9] * 3, abs=0.03)
    assert [each.is_confirmed for each in (*checked, unchecked)] == [True, True, True, False]


def test_a_slow_wander_under_white_noise_is_the_plants_unless_the_balances_deny_it():
    random, readings = np.random.default_rng(1), recording(count=8000)
    readings[[0, 3]] += 2 * noise(random, (2, 8000), 0.95)
    feed, _, _, unchecked = tuned(readings).estimates
    assert feed.factor == pytest.approx(np.hypot(1, 2), rel=0.12)
    assert (unchecked.factor, unchecked.wander) == pytest.approx((0.5, 2), rel=0.15)


def test_noise_that_is_damped_twice_keeps_its_size():
    smooth = lfilter([1], [1, -0.7], noise(np.random.default_rng(0), (8000,), 0.7))
    assert estimate_alone(20 + smooth).factor == pytest.approx(smooth.std(), rel=0.06)


def test_a_coarse_signal_is_never_said_to_be_finer_than_its_rounding():
    estimate = estimate_alone(np.round(20 + 0.22 * noise(np.random.default_rng(0), (3000,))))
    assert (estimate.factor, estimate.is_coarse) == (pytest.approx(np.sqrt(1 / 12)), True)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_the_readings_does_not_matter(scale):
    readings = recording("steps", "rounded", 0.5, count=1000)
    usual, scaled = (figures(tuned(each).estimates) for each in (readings, scale * readings))
    assert scaled == pytest.approx(usual * [[scale], [1]], rel=0.01)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda white: white[:60], "it has 60 readings"),
        (lambda white: np.nan * white, "it has 0 readings"),
        (lambda white: 0 * white + 5, "never changes"),
        (lambda white: np.repeat(white[:20], 100), "changes only 1[0-9] times"),
        (lambda white: np.r_[white[:50], np.full(1950, 1.0)], "frozen"),
        (lambda white: np.where(np.arange(2000) % 50, np.nan, white).repeat(3), "without a gap"),
        (np.cumsum, "cannot be told from the plant's movement"),
        (lambda white: np.sin(np.arange(2000) / 30), "cannot be told from the plant's movement"),
    ],
)
def test_it_says_why_it_cannot_tell(make, reason):
    estimate = estimate_alone(make(np.random.default_rng(0).standard_normal(2000)))
    assert re.search(reason, estimate.reason)


def test_a_line_that_is_always_shut_does_not_give_the_running_noise():
    readings = recording(count=500) - [[40], [0], [40], [0]]
    readings[2] *= 0.01
    assert "about zero throughout" in tuned(readings).estimates[2].reason


def test_a_lasting_gap_is_reported_unless_a_systematic_error_covers_it():
    readings = recording("ramps", "outliers", count=1500) + np.array([[3], [0], [0], [9]])
    (gap,) = tuned(readings).gaps
    assert (gap.sensors.tolist(), gap.size) == ([0, 1, 2], pytest.approx(3, rel=0.1))
    covered = SPLITTER.replace("feed = { sigma = 1 }", 'feed = { sigma = 1, systematic = "2%" }')
    assert tuned(readings, covered).gaps == []


def test_a_gap_is_placed_where_the_balances_can_and_a_passing_fault_is_none():
    text = SPLITTER.replace("alone = { sigma = 1 }", 'twin = { sigma = 1, variable = "feed" }')
    readings = recording(count=1500) + np.array([[0], [0], [0], [16]])
    readings[1, :300] += 10
    (gap,) = tuned(readings, text).gaps
    assert (gap.sensors.tolist(), gap.size) == ([3], pytest.approx(-4, rel=0.1))


def test_a_long_recording_is_thinned_to_stretches_from_end_to_end(monkeypatch):
    monkeypatch.setattr(excerpt, "_MOST_STRETCHES", 3)
    channels = Channels(parse_model("[sensors]\nQ = { sigma = 1, totalizer = true }"))
    minutes = [*range(500), *range(510, 10_010)]  # the count, m², rises at 60 (2 m - 1) an hour
    samples = (Sample(START + timedelta(minutes=m), [m**2]) for m in minutes)
    taken = excerpt.take_excerpt(samples, len(minutes), 60.0, channels)
    taken_at = taken.ticks - 1
    assert (len(taken_at), taken_at[0], taken_at[500], taken_at[-1]) == (3 * 1024, 0, 510, 10_009)
    assert taken.values[0, 501:] == pytest.approx(60 * (2 * taken_at[501:] - 1))
