"""The service's CSV output, across restarts, repeats, crashes and changes of the model."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.model import parse_model
from opcua_rdr.offline.exports import open_export
from opcua_rdr.offline.result_files import ResultFiles
from rdr_plugins.csv_files import CsvOutput
from tests.support.outputs import MODEL as TEXT
from tests.support.outputs import make_context, make_step

MODEL = parse_model(TEXT)
START = datetime(2026, 1, 31, 23, 50, tzinfo=UTC)


def steps(*minutes, model=MODEL):
    made = []
    for minute in minutes:
        time = START + timedelta(minutes=minute)
        events = tuple(Event(time, name, EventKind.BIAS, 1.0, "High.") for name in ("F1", "F2"))
        made.append(make_step(model, time, value=minute, events=events))
    return made


def output(folder, name="results"):
    return CsvOutput({"folder": name}, make_context(folder))


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*.csv")}


def minutes_in(path):
    return [int(line[14:16]) for line in path.read_text(encoding="utf-8").splitlines()[1:]]


async def test_the_files_are_those_of_reconcile_and_the_readings_can_be_read_back(tmp_path):
    written = steps(0, 1, 2)
    await output(tmp_path).write(written)
    day = tmp_path / "results" / "2026-01-31"
    (tmp_path / "offline").mkdir()
    with ResultFiles(tmp_path / "offline", MODEL) as files:
        for step in written:
            files.add(step.result)
    assert contents(tmp_path / "offline").items() < contents(day).items()
    with open_export(day / "readings.csv", MODEL) as export:
        readings = [sample.readings for sample in export]
    np.testing.assert_allclose(readings, [step.result.readings for step in written])


async def test_each_day_has_its_own_folder(tmp_path):
    await output(tmp_path).write(steps(9, 10, 11))
    assert minutes_in(tmp_path / "results/2026-01-31/sigma.csv") == [59]
    assert minutes_in(tmp_path / "results/2026-02-01/sigma.csv") == [0, 1]


async def test_repeats_and_restarts_change_nothing(tmp_path):
    await output(tmp_path, "once").write(steps(0, 1, 2, 3))
    first = output(tmp_path)
    for batch in (steps(0), steps(0, 1), steps(2), steps(2)):
        await first.write(batch)
    await output(tmp_path).write(steps(1, 2, 3))
    assert contents(tmp_path / "results") == contents(tmp_path / "once")


async def test_a_step_from_before_the_last_is_kept(tmp_path):
    csv = output(tmp_path)
    for minute in (5, 2, 5, 3):
        await csv.write(steps(minute))
    assert minutes_in(tmp_path / "results/2026-01-31/status.csv") == [55, 52, 53]


@pytest.mark.parametrize("kept", [0, 0.05, 0.5, 0.9])
async def test_files_cut_by_a_crash_are_completed(tmp_path, kept):
    await output(tmp_path).write(steps(0, 1, 2))
    whole = contents(tmp_path / "results")
    for name, content in whole.items():
        (tmp_path / "results" / name).write_bytes(content[: int(kept * len(content))])
    await output(tmp_path).write(steps(0, 1, 2))
    assert contents(tmp_path / "results") == whole


async def test_other_columns_go_to_a_second_folder(tmp_path):
    other = parse_model(TEXT.replace("F3", "F4"))
    batch = [*steps(0), *steps(1, model=other), *steps(2)]
    for _ in range(2):
        await output(tmp_path).write(batch)
    assert minutes_in(tmp_path / "results/2026-01-31/reconciled.csv") == [50, 52]
    assert minutes_in(tmp_path / "results/2026-01-31_2/reconciled.csv") == [51]


async def test_a_file_that_is_taken_away_starts_again_with_its_header(tmp_path):
    csv, path = output(tmp_path), tmp_path / "results/2026-01-31/sigma.csv"
    await csv.write(steps(0))
    path.unlink()
    await csv.write(steps(1))
    assert minutes_in(path) == [51]


async def test_mistakes_are_named(tmp_path):
    with pytest.raises(InputError, match='Did you mean "folder"'):
        CsvOutput({"foldr": "x"}, make_context(tmp_path))
    assert await output(tmp_path).check() == []
    (tmp_path / "results").touch()
    assert "is not a folder" in (await output(tmp_path).check())[0]
