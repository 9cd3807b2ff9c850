import csv
import re

import pytest
from matplotlib.image import imread

from rdr_simulator.cases import case_path
from tests.support.cli import run
from tests.support.design import CONFIG, case_request

EXAMPLE = CONFIG / "design.toml"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def words(text):
    return " ".join(text.split())


def test_the_worked_example_gives_what_the_manual_shows(tmp_path):
    done = run("design", EXAMPLE, "--out", "design", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    page = (CONFIG.parent / "docs/design.md").read_text("utf-8")
    excerpts = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert len(excerpts) == 3
    assert [each for each in excerpts if words(each) not in words(done.stdout)] == []

    out = tmp_path / "design"
    (chosen,) = [row for row in rows(out / "front.csv") if row["chosen"]]
    purchases = rows(out / "purchases.csv")
    assert sum(float(row["cost"]) for row in purchases) == float(chosen["cost"]) == 14_000
    assert {f"buy {row['sensor']}": row["grade"] or "yes" for row in purchases} == {
        column: cell for column, cell in chosen.items() if column.startswith("buy") and cell
    }
    assert rows(out / "quantities.csv")[1]["percent"] == chosen["worst_percent"]
    assert rows(out / "next.csv")[0]["sensor"] == "TT-102 (thermocouple)"
    assert imread(out / "front.png").std() > 0.05


def test_a_goal_out_of_reach_exits_with_1_and_leaves_no_stale_purchase_list(tmp_path):
    model = tmp_path / "plant.toml"
    model.write_text(EXAMPLE.read_text("utf-8").replace("TT-102", "=[b]TT,102"), "utf-8")
    (tmp_path / "purchases.csv").write_text("sensor\nold\n")
    done = run("design", model, "--precision", "1%", "--out", tmp_path)
    assert done.returncode == 1
    assert 'leaves "UA" at 1.23%' in words(done.stdout)
    assert "+=[b]TT,102 (Pt100)" in done.stdout
    assert rows(tmp_path / "purchases.csv") == []
    assert rows(tmp_path / "next.csv")[0]["sensor"] == "'=[b]TT,102 (thermocouple)"


def test_the_heuristic_says_so_and_shows_progress(tmp_path):
    model = tmp_path / "plant.toml"
    model.write_text(case_request("bypass", installed=["F1", "F2", "F3"]), "utf-8")
    done = run("design", model, "--search", "heuristic", "--cores", 1, "--trials", 0, "--budget", 0)
    assert done.returncode == 0
    assert "Better ones may exist" in words(done.stdout)
    assert "within 0 buys nothing" in words(done.stdout)
    assert "Heuristic search: 50%" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([EXAMPLE, "--precision", "0.02"], "--precision: '0.02' is not a percentage"),
        ([case_path("column")], "`design` works on steady-state models only"),
    ],
)
def test_a_mistake_exits_with_2(arguments, message):
    done = run("design", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
