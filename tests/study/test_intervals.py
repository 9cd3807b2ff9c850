"""The confidence intervals, against SciPy and by how often they hold the truth."""

import numpy as np
import pytest
from scipy import stats

from opcua_rdr.offline.study import intervals


def test_a_mean_has_students_interval():
    values = [3.1, 2.7, np.nan, 3.6, 2.2, 3.0]
    expected = stats.ttest_1samp(values, 0, nan_policy="omit").confidence_interval()
    assert intervals.mean(values) == pytest.approx((2.92, *expected))


@pytest.mark.parametrize(("hits", "total"), [(0, 12), (5, 12), (12, 12)])
def test_a_share_has_clopper_and_pearsons_interval(hits, total):
    expected = stats.binomtest(hits, total).proportion_ci()
    assert intervals.share(hits, total) == pytest.approx((hits / total, *expected))


def test_no_events_still_leave_room_for_some():
    assert intervals.rate([0] * 10, exposure=2) == pytest.approx((0, 0, -np.log(0.025) / 20))


def test_a_median_lies_between_the_order_statistics_of_the_sign_test():
    values = np.random.default_rng(0).normal(size=31)
    expected = stats.quantile_test(values).confidence_interval()
    assert intervals.median(values) == pytest.approx((np.median(values), *expected))


def test_nothing_gives_no_figure():
    figures = [each([]) for each in (intervals.mean, intervals.mean_square, intervals.rate)]
    figures += [intervals.median([]), intervals.share(0, 0), intervals.ratio([0, 0], [0, 0])]
    assert np.isnan(figures).all()


@pytest.mark.parametrize(
    ("truth", "experiment"),
    [
        (2.0, lambda random: intervals.mean_square(random.chisquare(2, 100))),
        (2.5, lambda random: intervals.rate(5 * random.poisson(0.5, 100))),
        (0.7, lambda random: intervals.ratio(10 * (random.random(100) < 0.7), [10] * 100)),
    ],
    ids=["long tail", "events in bunches", "cases that go together"],
)
def test_an_interval_holds_the_truth_19_times_in_20(truth, experiment):
    random = np.random.default_rng(1)
    _, low, high = np.transpose([experiment(random) for _ in range(1000)])
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.95, abs=0.025)
