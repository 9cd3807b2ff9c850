import doctest
from pathlib import Path

from opcua_rdr.model.schema import METHODS, TESTS

PAGE = Path(__file__).parents[2] / "docs" / "methods.md"


def test_its_examples_give_what_it_says():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 0) == (0, True)


def test_it_has_a_row_for_every_method_and_test():
    text = PAGE.read_text("utf-8")
    assert [name for name in (*METHODS, *TESTS) if f"\n| `{name}`" not in text] == []
