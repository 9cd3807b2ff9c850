"""Following a plant: bounds, gaps, honest sigmas, divergence, and the saved state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_rdr import Engine, InputError, Quality
from opcua_rdr.dynamic.unscented import positive_definite
from opcua_rdr.model import parse_model
from opcua_rdr.model.schema import FILTERS
from rdr_simulator.injections import Bias, Dropout, Freeze, Throughput
from tests.support.dynamic import ORIFICE, TANKS, at, follow, simulate

MODEL = parse_model(TANKS)


def test_the_sigmas_are_honest_and_moves_are_no_faults():
    moves = Throughput(factor=1.3, at=100), Throughput(factor=0.8, at=300, over=50)
    run = follow(MODEL, simulate(MODEL, 600, *moves))
    assert run.story == []
    assert 0.92 < np.mean([run.z(name) < 2 for name in ("T1", "T2", "T3")]) < 0.995
    assert run.errors("T2").std() < 0.3 / 3
    assert [run.results[number].steady for number in (95, 105, 290)] == [True, False, True]


def test_nothing_is_good_until_the_readings_have_confirmed_the_start():
    quality = follow(MODEL, simulate(MODEL, 6)).of("quality", "T2")
    assert list(quality) == ["uncertain"] * 3 + ["good"] * 3


def test_a_tank_runs_dry_and_fills_again_within_its_bounds():
    model = parse_model(ORIFICE)
    moves = Throughput(factor=0, at=40), Throughput(factor=1, at=90)
    run = follow(model, simulate(model, 130, *moves))
    levels = run.of("reconciled", "level")
    assert (levels >= 0).all()
    assert levels[70:90].max() < 0.02
    assert abs(run.errors("level")).max() < 0.04
    assert abs(run.errors("c")[-1]) < 0.005
    assert run.story == []


def test_a_stiff_plant_is_followed_with_steps_a_million_times_its_fastest():
    model = parse_model("""
        window.period = "100s"
        sensors = { slow = { sigma = 0.01 } }
        [states]
        slow = { rate = "-0.001 * fast", guess = 1, sigma = 0.1 }
        fast = { rate = "10000 * (slow**2 - fast)", noise = 0.01, guess = 1, sigma = 0.1 }
    """)
    engine = Engine(model)
    for seconds in range(0, 2000, 100):
        exact = 1 / (1 + 0.001 * seconds)
        result = engine.step(at(seconds, [exact * (1 + 1e-4 * (seconds % 300))]))
    assert result.reconciled == pytest.approx([exact, exact**2], abs=0.01)
    assert result.quality == (Quality.GOOD, Quality.GOOD)


def test_with_no_readings_a_prediction_is_uncertain_and_then_bad():
    run = follow(MODEL, simulate(MODEL, 110, Dropout(at=50, lasts=40)))
    quality, sigma = run.of("quality", "T2"), run.of("sigma", "T2")
    assert set(quality[50:74]) == {"uncertain"}
    assert (np.diff(sigma[50:74]) > 0).all()
    assert set(quality[74:90]) == {"bad"}
    assert np.isnan(run.of("reconciled", "T2")[74:90]).all()
    assert quality[-1] == "good"


def test_without_its_input_no_value_is_good():
    run = follow(MODEL, simulate(MODEL, 60, Dropout(sensor="T0", at=30)))
    assert set(run.results[-1].quality) == {Quality.UNCERTAIN}
    assert run.z("T0")[-1] < 3


def test_a_long_gap_is_spanned_by_the_prediction():
    snapshots = simulate(MODEL, 210)
    run = follow(MODEL, snapshots[:10] + snapshots[200:])
    assert list(run.of("quality", "T2")[9:14]) == ["good", *["uncertain"] * 3, "good"]
    assert run.z("T2").max() < 3.5
    assert run.story == []


@pytest.mark.parametrize("method", FILTERS)
def test_divergence_is_reported_once_and_is_never_good(method):
    model = parse_model(f'estimator.method = "{method}"\n{TANKS}')
    fouled = parse_model(TANKS.replace("T[i]) / 2", "T[i] - 8) / 2"))
    wrong, right = simulate(fouled, 80), simulate(model, 200)[80:]
    run = follow(model, wrong + right)
    assert run.story == [("plant", "imbalance"), ("plant", "recovered")]
    assert "has diverged" in run.events[0].message
    assert "the inputs (T0)" in run.events[0].message
    for result in run.results[12:80]:
        assert Quality.GOOD not in result.quality
        assert result.imbalances == ("plant",)
    assert set(run.results[-1].quality) == {Quality.GOOD}


def test_equations_that_blow_up_give_bad_values_and_the_next_step_goes_on():
    model = parse_model("""
        window.period = "1s"
        sensors = { x = { sigma = 0.1 } }
        states = { x = { rate = "x**2", guess = 5, sigma = 0.1 } }
    """)
    engine = Engine(model)
    results = [engine.step(at(seconds, [5 + seconds % 2 / 10])) for seconds in range(6)]
    assert [result.converged for result in results[:2]] == [True, False]
    assert Quality.GOOD not in {result.quality[0] for result in results}
    (event,) = (event for result in results for event in result.events)
    assert "no solution" in event.message


def test_a_formula_with_no_value_at_the_guesses_is_named():
    text = ORIFICE.replace("c * sqrt(level)", "out") + '[formulas]\nout = "c * log(level - 3)"'
    with pytest.raises(InputError, match=r"plant.toml: formulas.out: this has no value"):
        Engine(parse_model(text, "plant.toml"))


READING = st.one_of(st.floats(), st.floats(0, 3), st.none())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-100, 1e5), READING, READING), min_size=1, max_size=8))
def test_any_readings_give_values_in_bounds_or_none(rows):
    engine, seconds = Engine(parse_model(ORIFICE)), 0
    for step, level, feed in rows:
        result = engine.step(at(seconds := seconds + step, {"level": level, "feed": feed}))
        known = np.array(result.quality) != Quality.BAD
        assert (np.isfinite(result.reconciled + result.sigma) == known).all()
        assert not (result.reconciled[[0, 2]] < 0).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_singular_covariance_of_any_scale_is_mended_and_hardly_changed(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(6, 2)) * 10.0 ** random.integers(-9, 9, (6, 1))
    mended = positive_definite(root @ root.T, np.zeros(6))
    assert (np.linalg.cholesky(mended).diagonal() > 0).all()
    np.testing.assert_allclose(mended, root @ root.T, rtol=1e-9)


@pytest.mark.parametrize("method", FILTERS)
def test_a_restored_engine_goes_on_exactly(method):
    model = parse_model(f'estimator.method = "{method}"\n{TANKS}')
    faults = Bias(sensor="T2", size=8, at=20, lasts=40), Freeze(sensor="T3", at=45, lasts=15)
    snapshots = simulate(model, 75, *faults)
    whole, engine = follow(model, snapshots), Engine(model)
    assert {("T2", "bias"), ("T3", "stuck"), ("T2", "recovered")} <= set(whole.story)
    for number, (snapshot, expected) in enumerate(zip(snapshots, whole.results, strict=True)):
        if number % 4 == 0:
            engine = Engine.restore(model, engine.save())
        result = engine.step(snapshot.sample)
        np.testing.assert_array_equal(result.reconciled, expected.reconciled)
        np.testing.assert_array_equal(result.sigma, expected.sigma)
        assert (result.quality, result.events) == (expected.quality, expected.events)


def test_a_changed_model_keeps_what_was_learned_of_the_same_states():
    model = parse_model(ORIFICE)
    snapshots, engine = simulate(model, 65, Throughput(factor=1.5, at=5)), Engine(model)
    before = follow(model, snapshots[:60], engine)
    changed = parse_model(ORIFICE.replace("sigma = 0.01 }", "sigma = 0.01, systematic = 0.002 }"))
    after = follow(changed, snapshots[60:], Engine.restore(changed, engine.save()))
    assert after.of("reconciled", "c")[0] == pytest.approx(before.of("reconciled", "c")[-1], 0.002)
    assert list(after.of("quality", "c")) == ["uncertain"] * 3 + ["good"] * 2
    assert after.story == []


@pytest.mark.parametrize("backwards", [False, True])
def test_a_state_saved_by_the_other_kind_of_model_does_no_harm(backwards):
    steady = parse_model(TANKS.partition("[variables]")[0].replace('rates_per = "1min"', ""))
    first, second = (MODEL, steady) if backwards else (steady, MODEL)
    snapshots, engine = simulate(MODEL, 8), Engine(first)
    follow(first, snapshots[:2], engine)
    run = follow(second, snapshots[2:], Engine.restore(second, engine.save()))
    assert run.of("quality", "T2")[-1] == "good"
