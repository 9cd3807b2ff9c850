import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from opcua_rdr import Engine, Status
from opcua_rdr.model import parse_model
from opcua_rdr.offline.workers import Workers
from opcua_rdr.service.backfill.pieces import recompute
from opcua_rdr.service.encoding import decode
from rdr_simulator.cases import load_case
from rdr_simulator.plant import Plant
from tests.support.backfill import MINUTE, MODEL, START, as_samples, noisy

pytestmark = pytest.mark.usefixtures("short_pieces")

PIECE = 100


class Elsewhere(Executor):
    """Does each job at once, on copies, as another process would."""

    def __init__(self):
        self.received = []

    def submit(self, *call):
        self.received.append(pickle.dumps(call))
        function, *arguments = pickle.loads(self.received[-1])
        answer = Future()
        answer.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return answer


def in_pieces(samples, workers, model=None, start=START):
    pieces = recompute(model or parse_model(MODEL), samples, start, None, workers)
    return [decode(step).result for piece in pieces for step in piece.steps]


def unsplit(samples, model=None):
    return list(map(Engine(model or parse_model(MODEL)).step, samples))


def events(results):
    return [(each.source, each.kind) for result in results for each in result.events]


def values(results):
    return np.array([result.reconciled for result in results])


def test_one_worker_gives_exactly_what_one_engine_does():
    readings = noisy(PIECE + 40)
    readings[60:120, 0] += 8
    samples = as_samples(readings)
    split, whole = in_pieces(samples, Workers(1)), unsplit(samples)
    np.testing.assert_array_equal(values(split), values(whole))
    assert [each.events for each in split] == [each.events for each in whole]


@pytest.mark.parametrize(
    ("sensor", "begins", "fault", "status"),
    [
        pytest.param(0, 75, lambda column: column + 8, Status.BIAS, id="begins in the lead-in"),
        pytest.param(0, 98, lambda column: column + 8, Status.BIAS, id="begins at the split"),
        pytest.param(4, 30, lambda column: column - 8, Status.BIAS, id="only its jump places it"),
        pytest.param(1, 30, lambda column: column[0], Status.STUCK, id="was noisy long ago"),
    ],
)
def test_a_fault_that_spans_a_split_is_told_once_and_stays_known(sensor, begins, fault, status):
    readings = noisy(PIECE + 40)
    readings[begins:, sensor] = fault(readings[begins:, sensor])
    samples = as_samples(readings)
    split, whole = in_pieces(samples, Workers(2, Elsewhere())), unsplit(samples)
    assert [each.time for each in split] == [each.time for each in samples]
    assert events(split) == events(whole)
    assert {each.sensor_status[sensor] for each in split[130:]} == {status}
    assert abs(values(split) - values(whole)).max() < 0.5


def test_a_piece_of_a_sound_plant_is_computed_only_once(monkeypatch):
    stepped, step = [], Engine.step
    monkeypatch.setattr(Engine, "step", lambda *both: stepped.append(1) or step(*both))
    in_pieces(as_samples(noisy(2 * PIECE + 1)), Workers(2, Elsewhere()))
    assert len(stepped) == 2 * PIECE + 1 + 2 * 50


def test_a_fault_from_before_the_range_is_told_at_its_first_step():
    readings = noisy(70)
    readings[30:, 0] += 8
    start = START + 60 * MINUTE
    results = in_pieces(as_samples(readings), Workers(1), start=start)
    assert (results[0].time, results[0].sensor_status[0]) == (start, Status.BIAS)
    assert events(results) == [("A", "bias")]
    assert results[0].events[0].time == start


def test_workers_are_sent_no_password():
    model = parse_model(f'{MODEL}[outputs.historian]\nurl = "postgresql://me:hunter2@db/rdr"')
    elsewhere = Elsewhere()
    in_pieces(as_samples(noisy(3)), Workers(2, elsewhere), model)
    [sent] = elsewhere.received
    assert b"hunter2" not in sent


@pytest.mark.parametrize("case", ["hen", "column"])
def test_nonlinear_and_dynamic_models_travel_to_workers(case):
    model = load_case(case)
    plant = Plant(model)
    samples = as_samples([plant.step().readings for _ in range(4)])
    results = in_pieces(samples, Workers(2, Elsewhere()), model)
    np.testing.assert_allclose(values(results), values(unsplit(samples, model)), rtol=1e-9)
