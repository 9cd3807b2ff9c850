"""However a table is saved or laid out, it gives the clean file's samples."""

import io
import re
from datetime import datetime

import openpyxl
import pytest

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from opcua_rdr.offline.exports import open_export
from tests.support.exports import MODEL, read

TIMES = ["2026-01-13T14:00:00", "2026-01-13T14:01:00", "2026-01-13T14:02:00"]
ROWS = [[1234.5, 4.25, -0.5], [1235.125, 4.5, 0.75], [1236.0, 3.125, 1.0]]
NAMES = ["F1", "F2", "Kühler"]
TIMED = list(zip(TIMES, ROWS, strict=True))
BODY = "".join(f"{time},{a},{b},{c}\n" for time, (a, b, c) in TIMED)
CLEAN = f"time,F1,F2,Kühler\n{BODY}"
SERIALS = {time: f"{46035 + (840 + at) / 1440:.6f}" for at, time in enumerate(TIMES)}


def long(pattern):
    return "".join(
        pattern.format(tag=tag, time=time, value=row[at], serial=SERIALS[time]) + "\n"
        for at, tag in enumerate(NAMES)
        for time, row in TIMED
    )


def side_by_side(pattern):
    return "".join(pattern.format(*row, t=time, s=SERIALS[time]) + "\n" for time, row in TIMED)


PAIRS = side_by_side("{t},{0},{t},{1},{t},{2}")
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace(";123", ";1.23"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1236.0", '"1,236"'),
    "other minus signs": CLEAN.replace("-0.5", "−0.5"),
    "accounting": CLEAN.replace("-0.5", "(0.5)"),
    "titles": f"sep=,\nReport for F1\nExported,2026-02-01 08:00\nTags,F1,F2\nRows,3\n\n{CLEAN}",
    "units and descriptions": f"time,F1,F2,Kühler\n,t/h,t/h,t/h\n,Feed 1,To 2,Cooler\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "case and spaces": f" ZEITPUNKT , f1 ,F2 ,KU\u0308HLER\n{BODY}",
    "no name for the time": f",F1,F2,Kühler\n{BODY}",
    "node identifier": f"time,ft101.pv,F2,Kühler\n{BODY}",
    "decorated names": f"time,F1 [t/h],\\\\pi\\F2,Kühler.Value\n{BODY}",
    "other columns": "n,Kühler,21-FIC-101,F2,F1,when\n" + side_by_side("7,{2},46035,{1},{0},{t}"),
    "date apart from time": "Date,Time,F1,F2,Kühler\n" + BODY.replace("T", ","),
    "newest first": "time,F1,F2,Kühler\n" + "\n".join(BODY.splitlines()[::-1]),
    "two files joined": CLEAN + CLEAN,
    "quality beside each value": "time,F1,Quality,F2,Quality,Kühler,Quality\n"
    + side_by_side("{t},{0},192,{1},192,{2},216"),
    "status of the plant": "time,F1,F2,Kühler,Status\n" + BODY.replace("\n", ",Running\n"),
    "long": "tag,time,value,quality\n" + long("{tag},{time},{value},Good"),
    "long with serial dates": "Name,Time,Value,Unit\n" + long("{tag},{serial},{value},t/h"),
    "long without a header": long("{time},{tag},{value}"),
    "long in another language": "Czas,Punkt,Pomiar\n" + long("{time},{tag},{value}"),
    "long after many other tags": "tag,time,value\n"
    + f"X,{TIMES[0]},1\n" * 400
    + long("{tag},{time},{value}"),
    "pairs, tag over value": f"Time,F1,Time,F2,Time,Kühler\n{PAIRS}",
    "pairs, tag over time": f"F1,,F2,,Kühler,\n{'Timestamp,Value,' * 3}\n{PAIRS}",
    "pairs, tag over both": f"F1 Time,F1 ValueY,F2 Time,F2 ValueY,Kühler,Kühler\n{PAIRS}",
    "pairs of serial dates": "F1,,F2,,Kühler,\n" + side_by_side("{s},{0},{s},{1},{s},{2}"),
    "blocks": "time,F1,F2,,time,Kühler\n" + side_by_side("{t},{0},{1},,{t},{2}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_result_without_a_warning(tmp_path, form):
    found = read(tmp_path, FORMS[form])
    assert (found.times, found.rows, found.warnings) == (TIMES, ROWS, "")


@pytest.mark.parametrize(("name", "encoding"), [("Расход", "cp1251"), ("流量", "gb18030")])
def test_the_models_names_settle_the_code_page(tmp_path, name, encoding):
    model = parse_model(f'[sensors]\n"{name}" = {{ sigma = 1 }}')
    assert read(tmp_path, f"t;{name}\n{TIMES[0]};1,5".encode(encoding), model).rows == [[1.5]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


SHEET = [[None, "time", *NAMES], *([None, datetime.fromisoformat(t), *row] for t, row in TIMED)]


def test_a_workbook_is_searched_for_the_sheet_with_the_readings(tmp_path):
    found = read(tmp_path, workbook(Notes=[["Exported by", "PI"]], Data=[[], ["Title"], *SHEET]))
    assert (found.times, found.rows, found.warnings) == (TIMES, ROWS, "")


def test_a_second_sheet_of_readings_is_named_and_can_be_chosen(tmp_path):
    content = workbook(January=SHEET, February=SHEET[:2])
    assert '"January" is read, not "February"' in read(tmp_path, content).warnings
    assert read(tmp_path, content, sheet="February").rows == ROWS[:1]
    with pytest.raises(InputError, match='Did you mean "February"'):
        read(tmp_path, content, sheet="Febuary")


def test_a_workbooks_numbers_keep_their_point_beside_text_with_commas(tmp_path):
    rows = [[], ["time", *NAMES], [TIMES[0], 1.125, "2,5", "x1"]]
    found = read(tmp_path, workbook(Data=rows))
    assert found.rows == [[1.125, 2.5, None]]
    assert 'line 3: "x1"' in found.warnings


def test_wincc(tmp_path):
    found = read(
        tmp_path,
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\r\n'
        '"F1";"25/11/2025 0:00:57";-4,34E-04;1;45986000659,7222\r\n'
        '"F2";"25/11/2025 0:00:57";2,5;1;45986000659,7222\r\n'
        '"F1";"25/11/2025 0:01:57";7;0;45986001354,1667\r\n'
        '"F2";"25/11/2025 0:01:57";3,5;1;45986001354,1667\r\n'
        '"$RT_OFF$";"25/11/2025 0:02:10";0;2;45986001504,6296\r\n'
        '"F1";"25/11/2025 0:02:57";8;1;45986002048,6111\r\n'
        '"$RT_COUNT$";7;;;\r\n',
    )
    assert found.times == [f"2025-11-25T00:0{minute}:57" for minute in range(3)]
    assert found.rows == [[-4.34e-4, 2.5, None], [None, 3.5, None], [8, None, None]]
    assert found.export.unusable == {'of quality "0"': 1}


def test_pi_pairs_of_different_lengths(tmp_path):
    found = read(
        tmp_path,
        "F1,,F2,\n"
        "14-May-11 01:00:00,1.5,14-May-11 00:59:48,7.5\n"
        "14-May-11 01:00:41,I/O Timeout,14-May-11 01:02:30,8.5\n"
        "14-May-11 01:01:57,2.5,,\n",
    )
    assert found.times == [f"2011-05-14T01:0{minute}:00" for minute in range(4)]
    assert [row[:2] for row in found.rows] == [[1.5, 7.5], [None, 7.5], [2.5, 7.5], [2.5, 8.5]]


def test_a_pair_without_readings_leaves_the_others_their_own_times(tmp_path):
    header = ",".join(f"{name} Time,{name}" for name in NAMES)
    found = read(tmp_path, f"{header}\n{TIMES[0]},1,No Data,,{TIMES[1]},5\n")
    assert found.rows == [[1, None, None], [1, None, 5]]


def test_a_sensor_without_a_column_is_missing_and_the_nearest_is_suggested(tmp_path):
    found = read(tmp_path, CLEAN.replace("Kühler", "Kuehler"))
    assert [row[2] for row in found.rows] == [None] * 3
    assert 'Did you mean "Kuehler"' in found.warnings


def test_an_exact_name_beats_a_loose_one(tmp_path):
    assert read(tmp_path, f"time,f1,F1\n{TIMES[0]},1,2").rows[0][0] == 2


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.replace("F2", "F2 (kg/h)"), '"F2" is in "kg/h" here'),
        (f"time,F1,F2,Kühler\n,t/h,kg/s,t/h\n{BODY}", '"F2" is in "kg/s" here'),
        ("tag,time,value,uom\n" + long("{tag},{time},{value},kg/h"), '"F1" is in "kg/h" here'),
        (f"{CLEAN}2026-01-13T14:03:00,12", "line 5: .*cut short"),
        (f"{CLEAN}Total,1,2,3\n", 'line 5: "Total" is not a time'),
        (f"{CLEAN}2026-01-13T14:03:00,1,5,2,3\n", "line 5: the row has 5 cells"),
        ("end,time,F1,F2,Kühler\n" + side_by_side("2026-02-01,{t},{0},{1},{2}"), "--time-column"),
    ],
)
def test_what_is_passed_over_is_named(tmp_path, content, warning):
    found = read(tmp_path, content)
    assert (found.times, found.rows) == (TIMES, ROWS)
    assert re.search(warning, found.warnings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("time,F1\n", "line 1: no readings follow"),
        ("time F1 F2\n1 2 3", "Separate the columns"),
        (f"time,FI1,X\n{TIMES[0]},1,2", 'line 1: none of .* Did you mean "FI1"'),
        (f"tag,time,value\nFI1,{TIMES[0]},1", 'column "tag": none of "FI1"'),
        (f"time,F1,F1\n{TIMES[0]},1,2", 'both "F1" and "F1"'),
        ("F1,F2\n46035.5,2\n46035.6,3", "line 2: no column holds dates"),
        (f"time,F1\n{TIMES[0]},Bad Input", 'no sensor has a usable reading .1 "Bad Input"'),
        (CLEAN.replace(".", ","), "line 2: the row has 7 cells.*semicolons"),
        (f"tag,time,value,quality\nF1,{TIMES[0]},1,5,Good", "line 2: the row has 5 cells"),
        (CLEAN.replace("4.25", '"4.25'), "line 2: .*quotation mark"),
        (f"{CLEAN}time,F2,F1,Kühler\n{BODY}", "line 5: a second header"),
        (long("{time},{tag},{value},3"), "which column holds the values"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03abcdefgh", "neither text nor a workbook"),
        (workbook(Data=SHEET)[:900], "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"readings.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "No such file"), ("", "folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message), open_export(tmp_path / name, MODEL):
        pass
