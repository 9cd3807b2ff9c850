import random
import sqlite3
from contextlib import closing
from dataclasses import fields, replace

import numpy as np
import pytest

from opcua_rdr.errors import InputError
from opcua_rdr.records import Event, EventKind, GlobalTest, Leak, Quality, Result, Status
from opcua_rdr.service.encoding import decode, encode
from opcua_rdr.service.output import Step
from opcua_rdr.service.queues import Queues
from tests.support.live import START, full_disk, make_step, number_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "queue.db"


def opened(path, outputs=("a", "b")):
    queues = Queues(path)
    queues.open()
    queues.add_outputs(outputs)
    return queues


def append(queues, numbers, **options):
    for number in numbers:
        step = make_step(number, **options)
        queues.append(step, queues.stamp.following(step.result.time))


def drain(queues, output):
    delivered = []
    while steps := queues.read(output, 7):
        delivered += map(number_of, steps.values())
        queues.advance(output, max(steps))
    return delivered


def test_every_field_of_a_step_survives_encoding():
    size = len(Status)
    result = replace(
        make_step(1, size, prefix='<b>débit\n"').result,
        reconciled=np.array([np.nan, np.inf, -0.0, *range(size - 3)]),
        status=tuple(Status),
        quality=(tuple(Quality) * size)[:size],
        sensors=("a", "b"),
        readings=np.array([1e-300, np.nan]),
        sensor_status=(Status.DRIFT, Status.STUCK),
        bias=np.array([0.1, -0.2]),
        meter_tests=np.array([2.5, np.nan]),
        events=(
            Event(START, "a", EventKind.BIAS, np.float32(0.5), "Two\nlines."),
            Event(START, "b", EventKind.STUCK, None, "é"),
        ),
        leaks=(Leak("tee", 1.5, 0.1),),
        imbalances=("tank",),
        excluded=("b",),
        converged=False,
        steady=np.True_,
        global_test=GlobalTest(np.float64(3.5), np.int64(2), np.False_),
    )
    step = decode(encode(Step(result, "v1", source_connected=False, backfilled=True)))
    assert replace(step, result=None) == Step(None, "v1", False, True)
    for field in fields(Result):
        assert getattr(result, field.name) is not field.default
        np.testing.assert_equal(getattr(step.result, field.name), getattr(result, field.name))
    assert step.result.status[0] is Status.OK


def test_names_are_not_repeated_in_each_step():
    short, long = (encode(make_step(1, 1000, prefix=prefix)) for prefix in ("F", "F" * 50))
    assert short.data == long.data
    assert len(long.data) < 1000 * 5 * 8


def test_each_output_goes_at_its_own_pace_across_a_restart_and_a_change_of_model(path):
    queues = opened(path)
    append(queues, range(10))
    assert drain(queues, "a") == list(range(10))
    append(queues, range(10, 20), size=5)
    stamp = queues.stamp
    queues.close()

    queues = opened(path, ("a", "b", "new"))
    assert queues.stamp == stamp
    assert [len(step.result.variables) for step in queues.read("b", 20).values()] == (
        [3] * 10 + [5] * 10
    )
    append(queues, [20])
    assert drain(queues, "a") == list(range(10, 21))
    assert drain(queues, "b") == list(range(21))
    assert drain(queues, "new") == [20]
    queues.close()
    assert queues.size == 0


def test_a_full_queue_drops_the_oldest_steps_of_the_output_that_lags(path, logged):
    queues = opened(path)
    queues.limit = 100_000
    for number in range(100):
        append(queues, [number], size=200)
        assert drain(queues, "a") == [number]
    assert 90_000 < queues.size <= 100_000
    assert "is full" in queues.problems()[0]
    assert len(logged) == 1
    kept = drain(queues, "b")
    assert kept == list(range(100 - len(kept), 100))
    assert queues.lost == {"b": 100 - len(kept)}
    assert queues.problems() == []
    queues.close()
    assert path.stat().st_size < 50_000


def test_steps_wait_in_memory_while_the_disk_is_full(path):
    queues = opened(path)
    append(queues, range(3))
    queues.close()
    with full_disk():
        queues = opened(path)
        append(queues, range(3, 6))
        delivered, problems = drain(queues, "a"), queues.problems()
    assert delivered == list(range(6))
    assert "cannot be written" in problems[0]
    assert queues.disk_failures == 3
    append(queues, [6])
    assert queues.problems() == []
    queues.close()
    assert drain(opened(path), "b") == list(range(7))


def test_memory_is_capped_too_and_what_falls_out_is_counted(path):
    queues = opened(path, ["a"])
    queues.limit = 2000
    with full_disk():
        append(queues, range(50))
    kept = drain(queues, "a")
    assert 0 < len(kept) < 15
    assert kept[-1] == 49
    assert queues.lost["a"] == 50 - len(kept)


def test_a_damaged_step_is_counted_and_the_rest_are_delivered(path):
    queues = opened(path)
    append(queues, range(1, 6))
    queues.close()
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE steps SET data = substr(data, 1, 50) WHERE number IN (3, 5)")
    queues = opened(path)
    assert drain(queues, "a") == [1, 2, 4]
    assert queues.lost["a"] == 2


@pytest.mark.parametrize("seed", range(30))
def test_a_file_torn_anywhere_never_stops_the_queue_or_yields_a_wrong_step(path, seed):
    queues = opened(path)
    append(queues, range(12), size=100)
    queues.close()
    rng, content = random.Random(seed), path.read_bytes()
    place = rng.randrange(100, len(content))
    rest = [b"", rng.randbytes(4096) + content[place + 4096 :]][seed % 2]
    path.write_bytes(content[:place] + rest)

    queues = opened(path)
    before = drain(queues, "a")
    assert before == sorted(set(before) & set(range(12)))
    append(queues, [100])
    assert drain(queues, "a") == [100]
    append(queues, [101])
    assert drain(queues, "a") == [101]
    assert queues.problems() == []


def test_a_file_that_is_no_queue_is_set_aside(path, logged):
    path.write_bytes(b"not a database" * 100)
    queues = opened(path)
    append(queues, [1])
    assert drain(queues, "a") == [1]
    (kept,) = path.parent.glob("queue.db.damaged-*")
    assert kept.read_bytes() == b"not a database" * 100
    assert logged[0]["kept_as"] == str(kept)


def test_a_newer_format_is_refused_and_left_alone(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    content = path.read_bytes()
    with pytest.raises(InputError, match="newer opcua-rdr"):
        opened(path)
    assert path.read_bytes() == content


def test_the_steps_of_a_removed_output_are_counted_and_freed(path):
    queues = opened(path)
    append(queues, range(4))
    drain(queues, "a")
    queues.keep_outputs(["a"])
    queues.close()
    assert (queues.lost, queues.size) == ({"b": 4}, 0)
