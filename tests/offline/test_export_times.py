"""Dates, times and zones."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from opcua_rdr import InputError
from opcua_rdr.offline.exports import parse_timezone
from tests.support.exports import read

BERLIN = ZoneInfo("Europe/Berlin")


def timed(folder, stamps, **options):
    rows = "".join(f"{stamp};{at};1;1\n" for at, stamp in enumerate(stamps))
    return read(folder, f"time;F1;F2;Kühler\n{rows}", **options)


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-14T15:09:26Z",
        "2026-03-14 16:09:26+01:00",
        "2026-03-14 15:09:26.0000000 UTC",
        "2026/3/14 10:09:26 -0500",
        "20260314T150926",
        "20260314150926",
        "14.03.2026 15:09:26,000",
        "14/03/2026 15.09.26",
        "3/14/2026 3:09:26 PM",
        "3/14/26, 3:09:26\u202fp.m.",
        "14-Mar-26 15:09:26",
        "14. März 2026 15:09:26",
        "March 14, 2026 3:09:26 pm",
        "Sat, 14 Mar 2026 15:09:26 GMT",
        "46095.6315509259",  # Excel counts 46023 days to 2026; 72 more, and 54566 s
        "46095,63155",
        "1773500966",  # date -u -d "2026-03-14 15:09:26" +%s
        "1773500966000",
        "1773500966000000000",
    ],
)
def test_ways_to_write_one_time(tmp_path, stamp):
    assert timed(tmp_path, [stamp]).times == ["2026-03-14T15:09:26"]


def test_noon_and_midnight(tmp_path):
    found = timed(tmp_path, ["1/13/2026 12:00 AM", "1/13/2026 12:00 PM", "1/13/2026 24:00"])
    assert found.times == ["2026-01-13T00:00:00", "2026-01-13T12:00:00", "2026-01-14T00:00:00"]


def test_the_last_row_settles_the_order_of_day_and_month(tmp_path):
    hours = [datetime(2026, 2, 1, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(577)]
    for pattern in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        found = timed(tmp_path, [f"{hour:{pattern}}" for hour in hours])
        assert (found.export.start, found.export.end, found.warnings) == (hours[0], hours[-1], "")


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (["01/02/2026 23:59", "02/02/2026 00:00"], "2026-02-01T23:59:00"),
        (["01/02/2026 23:59", "01/03/2026 00:00"], "2026-01-02T23:59:00"),
        (["26/01/13 23:59", "26/01/14 00:00"], "2026-01-13T23:59:00"),
        (["13/01/26 10:00"], "2026-01-13T10:00:00"),
    ],
)
def test_an_order_that_is_only_likely_is_used_with_a_warning(tmp_path, stamps, first):
    found = timed(tmp_path, stamps)
    assert found.times[0] == first
    assert "--date-order" in found.warnings


@pytest.mark.parametrize("second", ["01/02/2026 10:01", "01/03/2026 10:00"])
def test_an_order_that_nothing_settles_needs_the_option(tmp_path, second):
    stamps = ["01/02/2026 10:00", second]
    with pytest.raises(InputError, match=r'line 2: "01/02/2026 10:00" may be .*--date-order mdy'):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, date_order="dmy").times[0] == "2026-02-01T10:00:00"
    assert timed(tmp_path, stamps, date_order="mdy").times[0] == "2026-01-02T10:00:00"


def test_both_orders_in_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* and line 4: .* different orders"):
        timed(tmp_path, ["01/02/2026", "13/02/2026", "02/14/2026"])


@pytest.mark.parametrize(
    ("stamps", "pattern", "last"),
    [
        (["0", "1,5"], "min", "1970-01-01T00:01:30"),
        (["08:00:00", "08:00:10"], "%H:%M:%S", "1900-01-01T08:00:10"),
        (["day 013 of 2026", "day 014 of 2026"], "day %j of %Y", "2026-01-14T00:00:00"),
    ],
)
def test_other_times_need_their_format(tmp_path, stamps, pattern, last):
    with pytest.raises(InputError, match=f'line 2: cannot read "{stamps[0]}".*--time-format'):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, time_format=pattern).times[-1] == last


def test_a_column_can_be_named(tmp_path):
    content = "time,logged,F1\n2026-01-01,2026-01-02,1"
    assert read(tmp_path, content, time_column="Logged").times == ["2026-01-02T00:00:00"]
    with pytest.raises(InputError, match='Did you mean "logged"'):
        read(tmp_path, content, time_column="loged")


def test_the_zone_applies_only_to_times_without_an_offset(tmp_path):
    found = timed(tmp_path, ["2026-07-01 12:00", "2026-07-01 10:01Z"], timezone=BERLIN)
    assert found.times == ["2026-07-01T10:00:00", "2026-07-01T10:01:00"]


def test_zones_by_name_or_offset():
    assert parse_timezone("UTC-05:30").utcoffset(None) == -timedelta(hours=5.5)
    assert parse_timezone("Europe/Berlin") == BERLIN
    with pytest.raises(InputError, match='Did you mean "Europe/Berlin"'):
        parse_timezone("Europe/Berlim")


def autumn_night(minutes):
    """Local times in Berlin, where 02:00 to 03:00 comes twice, each with its number."""
    start = datetime(2026, 10, 24, 22, tzinfo=UTC)
    times = [start + timedelta(minutes=n) for n in range(0, 360, minutes)]
    return [(f"{time.astimezone(BERLIN):%Y-%m-%d %H:%M}", n) for n, time in enumerate(times)]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("arrange", [list, reversed, sorted])
def test_the_repeated_hour(tmp_path, minutes, arrange):
    night = autumn_night(minutes)
    rows = "".join(f"{stamp},{n},1,1\n" for stamp, n in arrange(night))
    found = read(tmp_path, f"time,F1,F2,Kühler\n{rows}", timezone=BERLIN)
    assert [row[0] for row in found.rows] == list(range(len(night)))
    assert (found.export.period, found.warnings) == (60 * minutes, "")


def test_the_repeated_hour_tag_by_tag(tmp_path):
    night = autumn_night(10)
    rows = "".join(f"{tag},{stamp},{n}\n" for tag in ("F1", "F2") for stamp, n in night)
    found = read(tmp_path, f"tag,time,value\n{rows}", timezone=BERLIN)
    assert found.rows == [[n, n, None] for _, n in night]


def test_a_rare_tag_in_the_repeated_hour_is_placed_by_its_neighbours(tmp_path):
    rows = "".join(
        f"F1,{stamp},{n}\n" + f"F2,{stamp},7\n" * (n == 20) for stamp, n in autumn_night(10)
    )
    found = read(tmp_path, f"tag,time,value\n{rows}", timezone=BERLIN)
    assert next(row[0] for row in found.rows if row[1]) == 20


def test_a_repeated_hour_that_cannot_be_placed_is_named(tmp_path):
    assert "came twice" in timed(tmp_path, ["2026-10-25 02:30"], timezone=BERLIN).warnings
    assert "--timezone" in timed(tmp_path, [stamp for stamp, _ in autumn_night(10)]).warnings


def test_a_skipped_hour_shows_that_the_zone_is_wrong(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* does not exist in Europe/Berlin"):
        timed(tmp_path, ["2026-03-29 02:30"], timezone=BERLIN)
