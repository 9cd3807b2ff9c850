import numpy as np

from opcua_rdr.service.backfill.gaps import Gaps
from opcua_rdr.service.ua.outages import Outages
from tests.support.backfill import MINUTE, START, noisy


def span(first, last):
    return START + first * MINUTE, START + last * MINUTE


def test_gaps_that_touch_are_one_and_outlast_a_restart(tmp_path):
    gaps = Gaps(tmp_path / "gaps")
    for each in (span(10, 12), span(0, 3), span(4, 4), span(11, 11)):
        gaps.add(each, MINUTE)
    gaps.save()
    again = Gaps(tmp_path / "gaps")
    again.load()
    assert again.spans == (span(0, 4), span(10, 12))


def test_a_gap_that_grew_while_it_was_filled_stays(tmp_path):
    gaps = Gaps(tmp_path / "gaps")
    gaps.add(span(0, 1), MINUTE)
    gaps.add(span(5, 6), MINUTE)
    taken = gaps.spans
    gaps.add(span(7, 7), MINUTE)
    gaps.remove(taken)
    assert gaps.spans == (span(5, 7),)


def test_a_flapping_link_keeps_the_list_short_and_loses_no_time(tmp_path):
    gaps = Gaps(tmp_path / "gaps")
    times = range(0, 900, 3)
    for time in times:
        gaps.add(span(time, time), MINUTE)
    assert len(gaps.spans) == 100
    assert all(any(a <= START + time * MINUTE <= b for a, b in gaps.spans) for time in times)


def blanked_rows(readings, block=25):
    outages = Outages()
    blocks = [outages.blank(readings[row : row + block]) for row in range(0, len(readings), block)]
    return np.flatnonzero(np.isnan(np.vstack(blocks)).all(axis=1)).tolist()


def test_a_lively_archive_that_falls_still_was_down():
    readings = noisy(50)
    readings[:, 4] = np.nan
    readings[20:30] = readings[19]
    readings[32:40] = readings[31]
    assert blanked_rows(readings) == [*range(20, 30), *range(32, 40)]


def test_a_sparse_archive_and_a_single_frozen_tag_are_left_as_they_are():
    assert blanked_rows(np.repeat(noisy(20), 6, axis=0)) == []
    readings = noisy(50)
    readings[20:, 0] = 100
    assert blanked_rows(readings) == []
