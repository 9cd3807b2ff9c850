"""The product as pip installs it from a git URL, by way of a wheel, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.manual import ROOT
from tests.support.tools import free_port, require

SHIPPED = ("opcua_rdr", "plugins", "simulator", "pyproject.toml", "README.md", "LICENSE")
EXTRAS = ("CoolProp", "dask", "distributed", "psycopg")
UNUSED = f"127.0.0.1:{free_port()}"


def succeed(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment in which that copy is found first, and no extra can be imported."""
    git, repository, site = require("git"), *map(tmp_path_factory.mktemp, ("repository", "site"))
    for name in (*SHIPPED, ".gitignore"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, repository / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for arguments in (("init",), ("add", "."), (*author, "commit", "-m", "All")):
        succeed(git, *arguments, cwd=repository)
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    url = f"git+{repository.as_uri()}"
    succeed(sys.executable, "-m", "pip", "install", *offline, "--target", site, url)
    (site / "sitecustomize.py").write_text(f"import sys; sys.modules |= dict.fromkeys({EXTRAS})")
    return os.environ | {"PYTHONPATH": str(site)}


def command(installed, *arguments):
    return [sys.executable, f"{installed['PYTHONPATH']}/bin/opcua-rdr", *arguments]


def test_it_is_the_installed_copy_and_its_help_loads_no_numerical_library(installed, tmp_path):
    script = "import sys, opcua_rdr.cli.app as app; print(app.__file__, *sys.modules)"
    file, *modules = succeed(sys.executable, "-c", script, env=installed, cwd=tmp_path).split()
    assert file.startswith(installed["PYTHONPATH"])
    assert not {"numpy", "scipy", "numba", "casadi", "asyncua", "sqlalchemy"} & set(modules)
    assert "reconcile" in succeed(*command(installed, "--help"), env=installed, cwd=tmp_path)


def test_its_demo_names_a_fault(installed, tmp_path):
    demo = command(installed, "demo", "--stop-after", "12s")
    assert "suspect" in succeed(*demo, env=installed, cwd=tmp_path)


@pytest.mark.parametrize(
    ("extra", "model", "arguments"),
    [
        ("steam", '[equations]\nboiling = "b = t_sat(a)"', ["check"]),
        ("cluster", "", ["study", "--scheduler", f"tcp://{UNUSED}"]),
        ("postgres", f'[outputs.historian]\nurl = "postgresql://{UNUSED}/rdr"', ["run"]),
    ],
    ids=["steam", "cluster", "postgres"],
)
def test_a_missing_extra_says_how_to_install_it(installed, tmp_path, extra, model, arguments):
    sensors = "\n".join(f'{name} = {{ sigma = 1, node = "ns=2;s={name}" }}' for name in "ab")
    source = f'[source]\nurl = "opc.tcp://{UNUSED}"\nsecurity = "none"'
    usual = "[variables]\na = { guess = 1 }\nb = { guess = 100 }"
    (tmp_path / "plant.toml").write_text(f"[sensors]\n{sensors}\n{usual}\n{source}\n{model}")
    line = command(installed, *arguments, "plant.toml")
    done = subprocess.run(line, capture_output=True, text=True, env=installed, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert f"[{extra}]" in done.stderr
