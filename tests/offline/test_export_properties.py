"""Whatever the file, the reader gives samples or an InputError."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_rdr import InputError
from tests.support.exports import read

quick = settings(max_examples=250, deadline=None, derandomize=True, database=None)

SEEDS = [
    "time,F1,F2,Kühler\n2026-10-25T02:00:00,1.5,2,3\n2026-10-25T02:01:00,1.5,,3\n",
    "Date;Time;F1;F1 Quality\n;;t/h;\n13.01.2026;10:00;1,5;192\n14.01.2026;10:07;1.234;0\n",
    '"VarName";"TimeString";"VarValue";"Validity"\n"F1";"25/11/25 0:00:57";-4,34E-04;1\n'
    '"$RT_OFF$";"25/11/25 0:01:00";0;2\n"F2";"26/11/25 0:00:59";2;1\n',
    "F1,,F2,\n14-May-11 01:00:00,1.5,46035.5,7.5\n14-May-11 01:00:41,Bad,46035.6,8.5\n",
]
PIECES = st.sampled_from(
    [
        *',;\t\n\r"\0 -:./',
        *["F1", "f2", "time", "tag", "value", "quality", "unit", "Good", "1e999", "²", "٣", "PM"],
        *["0001-01-01T00:00+23:59", "9999-12-31", "01/02/03", "31/31/31", "24:59", "+99:99"],
        *["1773500966", "9" * 400, "[kg/h]", "2199-12-31 23:59:59"],
    ]
) | st.text(max_size=3)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "timezone": st.just(ZoneInfo("Europe/Berlin")),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
        "decimal": st.sampled_from(["point", "comma"]),
        "time_format": st.sampled_from([None, None, None, "s", "%Y", "%Q", "%d%d"]),
        "time_column": st.sampled_from([None, None, "time", "F1"]),
    },
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("exports")


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(PIECES) + text[at + draw(st.integers(0, 8)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@quick
@given(damaged() | st.lists(PIECES).map("".join) | st.binary(), OPTIONS)
def test_a_result_or_an_input_error(folder, content, options):
    with suppress(InputError):
        found = read(folder, content, **options)
        assert found.times
        assert found.times == sorted(set(found.times))


@settings(quick, max_examples=60)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=6),
    pattern=st.sampled_from(["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M:%S"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    shuffler=st.randoms(use_true_random=False),
)
def test_what_is_written_is_read_back(folder, rows, pattern, marks, shuffler):
    separator, decimal = marks
    start = datetime(2026, 1, 13, 23, 57, tzinfo=UTC)
    times = [start + timedelta(minutes=n) for n in range(len(rows))]
    lines = [
        [f"{time:{pattern}}", *(f"{value:.17e}".replace(".", decimal) for value in row)]
        for time, row in zip(times, rows, strict=True)
    ]
    shuffler.shuffle(lines)
    found = read(folder, "\n".join(map(separator.join, [["t", "F1", "F2", "Kühler"], *lines])))
    assert found.rows == [list(row) for row in rows]
    assert (found.export.start, found.export.end) == (times[0], times[-1])
