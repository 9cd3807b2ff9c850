"""What must hold of any page: its links lead somewhere, and its commands and examples work."""

import doctest
import re
import tomllib

import pytest
import typer

import opcua_rdr
from opcua_rdr.cli.app import app
from tests.support.manual import DOCS, PAGES, ROOT, blocks

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
COMMANDS = typer.main.get_command(app).commands


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_its_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@every_page
def test_its_commands_and_options_exist(page):
    text = page.read_text("utf-8")
    lines = [*re.findall(r"`(opcua-rdr [^`]*)`", text), *"".join(blocks(page, "sh")).splitlines()]
    for name, rest in re.findall(r"opcua-rdr (\w+)([^#\n]*)", "\n".join(lines)):
        options = {option for parameter in COMMANDS[name].params for option in parameter.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= options, f"{name}{rest}"
    for module in re.findall(r"python -m benchmarks\.(\w+)", text):
        assert list((ROOT / "benchmarks").glob(f"{module}*")), module


@every_page
def test_its_toml_is_valid(page):
    assert all(tomllib.loads(text) for text in blocks(page, "toml"))


@pytest.mark.parametrize("name", ["methods.md", "python.md"])
def test_the_python_examples_give_what_they_say(name):
    failed, attempted = doctest.testfile(str(DOCS / name), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 0) == (0, True)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_ci_runs_the_readmes_test_command():
    assert blocks(PAGES[0], "sh")[1].strip() in (ROOT / ".ci/run").read_text().splitlines()


def test_the_public_api_is_documented():
    text = (DOCS / "python.md").read_text("utf-8")
    methods = [name for name in vars(opcua_rdr.Engine) if name[0].islower()]
    names = [*opcua_rdr.__all__, *methods, *opcua_rdr.Result.__dataclass_fields__]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(]", text)] == []
