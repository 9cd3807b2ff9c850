"""`opcua-rdr reconcile`, as a user runs it."""

import csv

import numpy as np
import pytest

from tests.support.cli import run
from tests.support.exports import SPLITTER


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def reconcile(folder, model, readings, *options, name="readings.csv", out="out"):
    (folder / "plant.toml").write_text(model, encoding="utf-8")
    (folder / name).write_text(readings, encoding="utf-8")
    return run("reconcile", "plant.toml", name, "--out", out, *options, cwd=folder)


def test_the_files_and_the_options(tmp_path):
    model = f'{SPLITTER}\n[window]\nsamples = 1\n[estimator]\nmethod = "least-squares"'
    readings = "Zeit;F1;F2;Kühler\n01/02/2026 10:00;10,1;6;4\n01/02/2026 10:01;Bad Input;6;4\n"
    done = reconcile(tmp_path, model, readings, "--date-order", "dmy", "--timezone", "Asia/Tokyo")
    assert (done.returncode, done.stderr) == (0, "")
    assert '1 "Bad Input"' in done.stdout

    out = tmp_path / "out"
    assert {file.name for file in out.glob("*.csv")} == {
        f"{name}.csv" for name in ("reconciled", "sigma", "status", "tests", "events")
    }
    header, first, second = table(out / "reconciled.csv")
    assert (header, first[0]) == (["time", "F1", "F2", "Kühler"], "2026-02-01T01:00:00+00:00")
    # Equal sigmas share an imbalance equally, and each variance falls by a third.
    assert np.array(first[1:], float) == pytest.approx([10.1 - 0.1 / 3, 6 + 0.1 / 3, 4 + 0.1 / 3])
    assert float(table(out / "sigma.csv")[1][1]) == pytest.approx(0.1 * (2 / 3) ** 0.5)
    assert float(second[1]) == pytest.approx(10)
    assert table(out / "status.csv")[2][1:] == ["missing", "ok", "ok"]


def test_the_summary_names_a_faulty_sensor(tmp_path):
    meters = ["A", "B", "[bold]C"]
    model = "[sensors]\n" + "".join(f'"{m}" = {{ sigma = 1, variable = "F" }}\n' for m in meters)
    values = np.random.default_rng(1).normal(100, 1, (200, 3))
    values[100:, 2] += 12
    rows = (f"{1767225600 + 60 * n},{a},{b},{c}\n" for n, (a, b, c) in enumerate(values))
    done = reconcile(tmp_path, model, f"time,{','.join(meters)}\n{''.join(rows)}")
    assert "Wrong at the end" in done.stdout
    assert "[bold]C: bias, from 2026-01-01 01:4" in done.stdout
    assert table(tmp_path / "out" / "status.csv")[-1][1:] == ["ok", "ok", "ok", "bias"]


def test_the_input_is_never_overwritten(tmp_path):
    readings = "time,F1,F2,Kühler\n2026-01-01,3,2,1\n"
    done = reconcile(tmp_path, SPLITTER, readings, name="status.csv", out=".")
    assert done.returncode == 2
    assert "status.csv: the results would overwrite this input" in done.stderr
    assert (tmp_path / "status.csv").read_text(encoding="utf-8") == readings
    assert {file.name for file in tmp_path.iterdir()} == {"plant.toml", "status.csv"}


def test_a_wrong_option_is_a_message(tmp_path):
    done = reconcile(tmp_path, SPLITTER, "", "--hold", "8")
    assert done.returncode == 2
    assert done.stderr.startswith("error: --hold: '8' is not a duration")
