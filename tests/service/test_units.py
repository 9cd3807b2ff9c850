import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.tools import require

UNITS = Path(__file__).parents[2] / "systemd"


@pytest.fixture(params=["opcua-rdr", "opcua-rdr-simulator"])
def instance(request, tmp_path):
    """The unit as shipped, but for where the program is installed."""
    text = (UNITS / f"{request.param}@.service").read_text()
    path = tmp_path / f"{request.param}@smn.service"
    path.write_text(text.replace("/opt/opcua-rdr/bin", str(Path(sys.executable).parent)))
    return path


def analyze(*arguments):
    command = [require("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_systemd_finds_nothing_wrong(instance):
    done = analyze("verify", instance)
    # A line that systemd does not understand is only warned of.
    complaints = [line for line in done.stderr.splitlines() if "opcua-rdr" in line]
    assert (done.returncode, complaints) == (0, [])


def test_systemd_rates_the_exposure_under_2_of_10(instance):
    done = analyze("security", "--offline=true", "--threshold=20", instance)
    assert done.returncode == 0, done.stdout + done.stderr
