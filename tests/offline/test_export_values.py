"""Numbers, decimal marks and qualities."""

import pytest

from opcua_rdr import InputError
from tests.support.exports import read


def column(folder, cells, separator=";", heading="F1", **options):
    rows = (f"2026-01-13 00:{at:02}{separator}{cell}\n" for at, cell in enumerate(cells))
    found = read(folder, f"time{separator}{heading}\n{''.join(rows)}", **options)
    found.values = [row[0] for row in found.rows]
    return found


def test_a_historians_words_and_sentinels_are_missing_and_counted(tmp_path):
    bad = ["Bad Input", "Bad Input", "Calc Failed", "#N/A", "NaN", "1E+30", "-3.4e38", "inf"]
    found = column(tmp_path, ["1.5", *bad, ""])
    assert found.values == [1.5] + [None] * 9
    assert found.export.unusable == {
        "near 1E+30 or beyond": 3,
        '"Bad Input"': 2,
        '"Calc Failed"': 1,
        '"#N/A"': 1,
        '"NaN"': 1,
    }


@pytest.mark.parametrize("cell", ["<0.5", "12 t/h", "1_0", "1.2.3", "45%", "10³"])
def test_text_with_digits_is_never_taken_for_a_number(tmp_path, cell):
    found = column(tmp_path, ["1.5", cell])
    assert found.values == [1.5, None]
    assert f'line 3: "{cell}" is not a number' in found.warnings


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,125", "1,250", "0,125"], [1.125, 1.25, 0.125]),
        (["1,125", "1,250", "1,300.5"], [1125, 1250, 1300.5]),
        (["1.125", "987", "998,5"], [1125, 987, 998.5]),
        (["1\u00a0125,5", "1'000"], [1125.5, 1000]),
        (["1.5", "2.5", "3,5"], [1.5, 2.5, 3.5]),
    ],
)
def test_later_rows_settle_the_decimal_mark(tmp_path, cells, values):
    assert column(tmp_path, cells).values == values


@pytest.mark.parametrize(
    "cells",
    [
        ["1,125", "987"],
        ["1,125", "1.125"],
        ["1,125", "2.5", "3.5", "4,5"],
        ["1,125"] * 30 + ["1.5"],
    ],
)
def test_a_mark_that_the_file_does_not_settle_needs_the_option(tmp_path, cells):
    with pytest.raises(InputError, match=r'line 2: "1,125" may have .* --decimal comma'):
        column(tmp_path, cells)
    assert column(tmp_path, cells, decimal="comma").values[0] == 1.125
    assert column(tmp_path, cells, decimal="point").values[0] == 1125


def test_three_decimals_throughout_are_decimals_with_a_warning(tmp_path):
    found = column(tmp_path, ["1,125", "12,000"])
    assert found.values == [1.125, 12]
    assert "--decimal" in found.warnings
    assert "--decimal" not in column(tmp_path, ["1.125", "987"], separator=",").warnings


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good [Local Override]", "Uncertain_LastUsableValue"),
        ("Quality", "", "Comm Fail"),
        ("Quality", "192", "0"),
        ("Quality", "0xC0", "0x40"),
        ("Quality", "100", "0"),
        ("Quality", "0", "2147483648"),
        ("StatusCode", "0", "0x40000000"),
        ("Status", "0", "-246"),
        ("Validity", "1", "2"),
        ("IsGood", "TRUE", "FALSE"),
    ],
)
def test_each_vendors_qualities(tmp_path, heading, good, bad):
    cells = [f"1;{good}", f"2;{bad}", f"3;{good}"]
    found = column(tmp_path, cells, heading=f"F1;F1 {heading}")
    assert found.values == [1, None, 3]
    assert found.export.unusable == {f'of quality "{bad}"': 1}


def test_zero_and_one_may_mean_either_and_need_the_option(tmp_path):
    cells, heading = ["1;0", "2;1"], "F1;F1.Quality"
    with pytest.raises(InputError, match=r'line 2: .*"0", "1".*--good-quality'):
        column(tmp_path, cells, heading=heading)
    assert column(tmp_path, cells, heading=heading, good_quality=("0",)).values == [1, None]


def test_a_quality_that_never_changes_is_good_with_a_warning(tmp_path):
    found = column(tmp_path, ["1;0", "2;0"], heading="F1;F1.Quality")
    assert found.values == [1, 2]
    assert "--good-quality" in found.warnings


def test_one_quality_for_the_row(tmp_path):
    assert column(tmp_path, ["1;Good", "2;Bad"], heading="F1;Quality").values == [1, None]
