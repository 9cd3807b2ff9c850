"""What the page and the report share, as far as that needs no browser."""

from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

from opcua_rdr.drawing.trends import CURVES, STATES, Trends
from opcua_rdr.records import Status

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("seed", range(20))
def test_each_bin_holds_the_extremes_of_its_samples(seed):
    random = np.random.default_rng(seed)
    count, most = random.integers(1, 2000), random.integers(4, 100)
    times = random.choice([1.0, 50.0], count, p=[0.99, 0.01]).cumsum()
    raw = np.where(random.random((count, 2)) < 0.2, np.nan, random.standard_cauchy((count, 2)))
    states = random.integers(len(STATES), size=(count, 2), dtype=np.uint8)
    trends = Trends(2, count, most, period=1)
    for block in np.array_split(np.arange(count), random.integers(1, min(count, 30) + 1)):
        trends.add(times[block], raw[block], raw[block], raw[block], states[block])

    bins = [
        (start <= times) & (times <= end)
        for start, end in zip(trends.starts, trends.ends, strict=True)
    ]
    assert len(bins) <= 1.25 * most
    assert (np.sum(bins, axis=0) == 1).all()
    assert sum(trends.after_gap) == min((np.diff(times) > 1).sum(), most // 4)
    for name, extreme in (("raw_min", np.fmin), ("raw_max", np.fmax)):
        expected = [extreme.reduce(raw[members]) for members in bins]
        np.testing.assert_array_equal(trends.curves()[:, CURVES.index(name)].T, expected)
    np.testing.assert_array_equal(trends.states().T, [states[each].max(axis=0) for each in bins])


def test_every_status_can_be_drawn():
    assert set(Status) <= set(STATES)


def test_the_wheel_holds_every_script_style_and_licence():
    shipped = {Path(file.path) for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    patterns = ("*.js", "*.css", "*.html", "LICENSE")
    assets = {path for pattern in patterns for path in (ROOT / "opcua_rdr").rglob(pattern)}
    assert ROOT / "opcua_rdr/drawing/vendor/uplot/LICENSE" in assets
    assert assets <= shipped
