"""The result files and the summary."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.model import parse_model
from opcua_rdr.offline.result_files import ResultFiles, staged
from opcua_rdr.offline.result_rows import ResultRows
from opcua_rdr.offline.summary import Summary
from opcua_rdr.records import Leak
from tests.support.outputs import MODEL as TEXT
from tests.support.outputs import make_step

MODEL = parse_model(TEXT)
START = datetime(2026, 1, 1, tzinfo=UTC)
ROWS = ResultRows(MODEL.variable_names, MODEL.sensor_names, 60)


def cells(line):
    (row,) = csv.reader(io.StringIO(line))
    return row


def test_numbers_keep_their_digits_and_the_unknown_is_empty():
    time = datetime(2026, 1, 1, 2, 0, 0, 250_000, timezone(timedelta(hours=2)))
    result = make_step(MODEL, time, reconciled=np.array([np.pi * 1e-7, np.nan, -1e9 / 3, 0])).result
    stamp, small, unknown, large, _ = cells(ROWS.lines(result)["reconciled"])
    assert (stamp, unknown) == ("2026-01-01T00:00:00.250+00:00", "")
    assert [float(small), float(large)] == pytest.approx([np.pi * 1e-7, -1e9 / 3], 1e-11, abs=0)


def test_status_has_one_column_for_each_variable_and_further_sensor():
    line = ROWS.lines(make_step(MODEL, statuses={"F2b": "bias"}).result)["status"]
    header = cells(ROWS.headers["status"])
    assert header == ["time", *MODEL.variable_names, "F2b"]
    status = dict(zip(header, cells(line), strict=True))
    assert (status["F2"], status["F2b"], status["F3"]) == ("ok", "bias", "estimated")


@pytest.mark.parametrize("name", ["=1+1", "+A", "-A", "@A", ' =HYPERLINK("x","y")'])
def test_a_name_cannot_become_a_formula(name):
    assert cells(ResultRows([name], [name], 60).headers["sigma"]) == ["time", f"'{name}"]
    event = Event(START, name, EventKind.BIAS, -2.5, f"{name} reads\nlow")
    line = ROWS.lines(make_step(MODEL, events=(event,)).result)["events"]
    assert cells(line)[1:] == [f"'{name}", "bias", "-2.5", f"'{name} reads low"]


def write(folder, then=lambda: None):
    with staged(folder) as staging, ResultFiles(staging, MODEL) as files:
        files.add(make_step(MODEL).result)
        then()


def interrupt():
    raise KeyboardInterrupt


def test_a_run_that_fails_leaves_the_earlier_results(tmp_path):
    write(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, then=interrupt)
    assert len(before) == 5
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_no_file_is_replaced_unless_all_can_be(tmp_path):
    with pytest.raises(InputError, match=r"sigma\.csv: cannot be replaced"):
        write(tmp_path, then=(tmp_path / "sigma.csv").mkdir)
    assert [file.name for file in tmp_path.iterdir()] == ["sigma.csv"]


def test_an_out_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot write the results"):
        write(tmp_path / "out")


def summarise(*steps):
    """Each step is the event, if any, as (source, kind), and the changes to a sound result."""
    summary = Summary()
    for minute, (event, changes) in enumerate(steps):
        time = START + timedelta(minutes=minute)
        events = (Event(time, event[0], EventKind(event[1]), None, ""),) if event else ()
        summary.add(make_step(MODEL, time, events=events, **changes).result)
    return [
        (f.event.source, f.event.kind, f.since.minute, f.until and f.until.minute, f.earlier)
        for f in summary.findings
    ]


def test_a_suspicion_and_its_verdict_are_one_finding_and_repeats_are_counted():
    fault = [(("F1", kind), {"statuses": {"F1": kind}}) for kind in ("suspect", "bias")]
    well = (("F1", "recovered"), {})
    leak = (("splitter", "leak"), {"leaks": (Leak("splitter", 1, 0.1),)})
    assert summarise(*fault, well, *fault, well, leak) == [
        ("splitter", "leak", 6, None, 0),
        ("F1", "bias", 3, 5, 1),
    ]


def test_a_dropout_does_not_hide_the_fault_before_it():
    steps = [(("F1", kind), {"statuses": {"F1": kind}}) for kind in ("drift", "missing")]
    assert summarise(*steps) == [("F1", "missing", 1, None, 0), ("F1", "drift", 0, 1, 0)]


def test_a_silence_of_the_whole_plant_ends_with_the_first_reading():
    silent = {"statuses": dict.fromkeys(MODEL.sensor_names, "missing")}
    steps = [(("cooler", "missing"), silent), (None, silent), (None, {})]
    assert summarise(*steps) == [("cooler", "missing", 0, 2, 0)]
