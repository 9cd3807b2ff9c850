import re

import pytest

from opcua_rdr.model import parse_model
from opcua_rdr.model.schema import METHODS, TESTS
from opcua_rdr.reconcile.structure import analyse
from tests.support.engine import Run
from tests.support.manual import DOCS, blocks

EXAMPLES = [*blocks(DOCS / "model-file.md", "toml"), *blocks(DOCS / "flowsheets.md", "toml")]


@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_each_example_is_a_model_that_can_be_solved(number):
    structure = analyse(parse_model(EXAMPLES[number]))
    assert structure.consistent
    assert structure.observable.all()


def test_every_method_and_test_is_documented():
    keys, methods = ((DOCS / page).read_text("utf-8") for page in ("model-file.md", "methods.md"))
    assert [name for name in (*METHODS, *TESTS) if not re.search(f'`"?{name}"?`', keys)] == []
    assert [name for name in (*METHODS, *TESTS) if f"\n| `{name}`" not in methods] == []


def test_the_dynamic_example_follows_its_reactor():
    (text,) = blocks(DOCS / "dynamic.md", "toml")
    run = Run.simulated(text, 100)
    assert run.story() == []
    assert run.coverage(since=10) > 0.85
