import re
from pathlib import Path

import pytest

from opcua_rdr.model import parse_model
from opcua_rdr.model.schema import METHODS, TESTS
from opcua_rdr.reconcile.structure import analyse

DOCS = Path(__file__).parents[2] / "docs"
TEXT = "".join((DOCS / page).read_text("utf-8") for page in ("model-file.md", "flowsheets.md"))
EXAMPLES = re.findall(r"```toml\n(.*?)```", TEXT, re.DOTALL)


@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_each_example_is_a_model_that_can_be_solved(number):
    structure = analyse(parse_model(EXAMPLES[number]))
    assert structure.consistent
    assert structure.observable.all()


def test_every_method_and_test_is_documented():
    assert [name for name in (*METHODS, *TESTS) if not re.search(f'`"?{name}"?`', TEXT)] == []
