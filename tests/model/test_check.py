import re
import socket
from importlib.resources import files
from pathlib import Path

import pytest
from typer.testing import CliRunner

from opcua_rdr.cli.app import app
from opcua_rdr.errors import InputError
from tests.support.cli import run

# The requests to `design` lack sensors by intent, and have tests of their own.
EXAMPLES = [
    Path(__file__).parents[2] / "config" / name for name in ("plant.toml", "flowsheet.toml")
]
PLANT = """
[sensors]
"[red]a:smile:" = { sigma = 3, unit = "t/h" }
b = { sigma = 4 }
alone = { sigma = 1 }
off = { sigma = 1, mode = "excluded", variable = "b" }
[variables]
c = {}
u = {}
v = {}
[balances]
first = { in = "[red]a:smile:", out = "b" }
second = { in = "b", out = "c" }
overall = { in = "[red]a:smile:", out = "c" }
split = { in = "c", out = ["u", "v"] }
"""


def check(path, *options):
    result = CliRunner().invoke(app, ["check", str(path), *options], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def sections(output):
    """By title, each section's words after its heading's last full stop."""
    blocks = (block.partition(" (") for block in output.split("\n\n")[1:])
    return {title: " ".join(rest.partition(".\n")[2].split()) for title, _, rest in blocks}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
        return tmp_path / "plant.toml"

    return write


def test_each_kind_of_variable_is_listed(write):
    found = sections(check(write(PLANT)))
    # Two meters on one flow: 1 - h = 9/25 and 16/25, and sigma = 3 * 4 / 5.
    assert found["Redundant"].endswith("[red]a:smile: 0.360 2.4 t/h b 0.640 2.4")
    assert found["Estimated"].endswith("c 2.4")
    assert found["Unchecked"] == "alone"
    assert found["Excluded"] == "off"
    assert found["Unobservable"] == "u, v"
    assert found["Cannot be told apart"] == "[red]a:smile:, b"
    assert found["Implied balances"] == "overall"


def test_long_lists_are_cut_unless_all_is_asked_for(write):
    path = write("[sensors]\n" + "".join(f"F{k} = {{ sigma = 1 }}\n" for k in range(130)))
    assert sections(check(path))["Unchecked"].endswith("F99 and 30 more; --all lists them.")
    assert sections(check(path, "--all"))["Unchecked"].endswith("F129")


def test_figures_at_a_made_up_state_are_marked(write):
    output = check(write(PLANT.replace("sigma = 4", 'sigma = "4%"')))
    assert "this one is made up" in " ".join(output.split())
    assert "reconciled sigma" not in output


def test_bounds_that_the_balances_cannot_meet_are_refused(write):
    with pytest.raises(InputError, match="no values satisfy"):
        check(write(PLANT.replace("c = {}", "c = { lower = 5 }\nb = { upper = 1 }")))


def test_nonlinear_equations_with_no_solution_get_a_warning(write):
    assert "No values were found" in check(write(PLANT + '[equations]\ne = "alone**2 = -1"'))


def test_the_tables_of_the_service_are_checked_too(write):
    with pytest.raises(InputError, match=r"outputs\.histroian"):
        check(write(PLANT + "[outputs.histroian]"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_sound(path):
    found = sections(check(path))
    assert {"Redundant", "Estimated"} <= found.keys()
    assert "Unobservable" not in found


def test_every_biodiesel_sensor_is_checked_and_distinct():
    output = check(files("rdr_simulator.cases") / "biodiesel.toml")
    assert re.findall(r"^(\w.*) \((\d+)\):", output, re.M) == [
        ("Redundant", "77"),
        ("Estimated", "51"),
    ]
    assert "weakly" not in output


def test_a_mistake_exits_with_2_and_one_line(write):
    path = write(PLANT.replace("sigma = 4", "sgima = 4"))
    result = run("check", path)
    assert result.returncode == 2
    assert result.stderr == f'error: {path}: sensors.b.sgima: unknown key. Did you mean "sigma"?\n'


def test_a_server_that_does_not_answer_exits_with_1(write):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{deaf.getsockname()[1]}"
        sensors = '[sensors]\nF1 = { sigma = 1, node = "ns=2;s=F1" }\n'
        result = run(
            "check", write(f'{sensors}[source]\nurl = "{url}"\nsecurity = "none"'), "--connect"
        )
    assert result.returncode == 1
    assert url in result.stdout.partition("Problems with connections (1)")[2]
