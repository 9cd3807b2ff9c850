"""Which rows become which samples."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from opcua_rdr.offline.exports import open_export
from tests.support.exports import MODEL, SPLITTER, read

START = datetime(2026, 1, 13, tzinfo=UTC)


def stamp(seconds):
    return (START + timedelta(seconds=seconds)).isoformat().removesuffix("+00:00")


def wide(seconds):
    return "time,F1,F2,Kühler\n" + "".join(f"{stamp(each)},{each},1,1\n" for each in seconds)


def long(*readings):
    rows = (f"{tag},{stamp(seconds)},{value}\n" for tag, seconds, value in readings)
    return "tag,time,value\n" + "".join(rows)


@pytest.mark.parametrize("seconds", [[7], [0, 0.1, 0.201, 0.299, 0.4], [0, 3600, 7200]])
def test_even_rows_are_one_sample_each_whatever_the_period(tmp_path, seconds):
    found = read(tmp_path, wide(seconds))
    assert (found.times, found.warnings) == ([stamp(each) for each in seconds], "")


def test_a_gap_in_even_rows_gets_no_samples_and_is_named(tmp_path):
    seconds = [0, 10, 20, 30, 630, 640, 650]
    found = read(tmp_path, wide(seconds))
    assert found.times == [stamp(each) for each in seconds]
    assert "gap of 10 min before 2026-01-13 00:10:30" in found.warnings


def test_an_empty_cell_in_even_rows_is_missing(tmp_path):
    found = read(tmp_path, f"time,F1,F2\n{stamp(0)},1,2\n{stamp(1)},3,\n{stamp(2)},,\n")
    assert found.rows == [[1, 2, None], [3, None, None], [None, None, None]]


def test_uneven_rows_give_the_latest_value_at_each_period(tmp_path):
    found = read(tmp_path, wide([5, 20, 60, 61, 200, 230]))
    assert found.times == [stamp(each) for each in (60, 120, 180, 240)]
    assert [row[0] for row in found.rows] == [60, 61, 61, 230]


def test_tags_that_take_turns_are_resampled_though_their_times_are_even(tmp_path):
    tags = ["F1", "F2", "Kühler"] * 2
    found = read(tmp_path, long(*((tag, 20 * n + 20, n) for n, tag in enumerate(tags))))
    assert found.rows == [[0, 1, 2], [3, 4, 5]]


def test_a_sample_never_draws_on_later_readings(tmp_path):
    chance = random.Random(1)
    readings = [(chance.choice(["F1", "F2"]), chance.randrange(9000), n) for n in range(300)]
    whole = read(tmp_path, long(*readings))
    early = read(tmp_path, long(*(each for each in readings if each[1] <= 4800)))
    assert len(early.rows) > 70
    assert early.rows == whole.rows[: len(early.rows)]


@pytest.mark.parametrize(
    ("max_age", "hold", "samples"), [("", None, 16), ("", 300, 6), (', max_age = "2min"', 300, 3)]
)
def test_a_value_is_held_for_a_limited_time(tmp_path, max_age, hold, samples):
    model = parse_model(SPLITTER.replace("F2 = { sigma = 0.1", f"F2 = {{ sigma = 0.1{max_age}"))
    content = long(("F2", 0, 7), *(("F1", n * n, n) for n in range(45)))
    found = read(tmp_path, content, model, hold=hold)
    assert [row[1] for row in found.rows] == [7] * samples + [None] * (34 - samples)
    assert '"F2" is at times too old' in found.warnings


def test_a_long_silence_gets_one_empty_sample(tmp_path):
    found = read(tmp_path, wide([0, 10, 50, 86400 * 200, 86400 * 200 + 45]), hold=120)
    assert [row[0] for row in found.rows] == [0, 50, 50, None, 86400 * 200, 86400 * 200 + 45]


@pytest.mark.parametrize("wild", ["1970-01-01T00:00:00", "2099-01-01", "9999-12-31", "0001-01-01"])
def test_a_wild_time_is_left_out(tmp_path, wild):
    seconds = [5, 20, 60, 61, 200, 230]
    found = read(tmp_path, f"{wide(seconds)}{wild},9,9,9\n")
    assert found.rows == read(tmp_path, wide(seconds)).rows
    assert "line 8" in found.warnings


def test_two_campaigns_years_apart_are_both_kept(tmp_path):
    seconds = [start + 60 * n for start in (0, 10**8) for n in range(10)]
    assert read(tmp_path, wide(seconds)).times == [stamp(each) for each in seconds]


def test_of_rows_with_one_time_the_later_number_counts(tmp_path):
    found = read(tmp_path, f"time,F1,F2,Kühler\n{stamp(0)},1,2,3\n{stamp(0)},4,,Bad\n")
    assert found.rows == [[4, 2, 3]]
    assert "line 3: an earlier row has the same time" in found.warnings


def test_a_period_far_shorter_than_the_readings_is_refused(tmp_path):
    model = parse_model(f'{SPLITTER}\n[window]\nperiod = "1ms"')
    with pytest.raises(InputError, match="Lengthen `period`"):
        read(tmp_path, wide([0, 100, 700, 1000]), model)


def test_memory_does_not_grow_with_shuffled_rows(tmp_path):
    """Python's own memory; benchmarks/year.py measures the whole process."""

    def peak(rows):
        seconds = random.Random(1).sample(range(rows), rows)
        path = tmp_path / "shuffled.csv"
        path.write_text(wide(seconds), encoding="utf-8")
        tracemalloc.start()
        try:
            with open_export(path, MODEL) as export:
                assert all(sample.readings[0] == n for n, sample in enumerate(export))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4500) < peak(500) + 30_000  # under one 8-byte number for each further row
