"""One entry that stands for many: "x[2..9]" makes x2 to x9, in which `x[i-1]` is the one before."""

import re
from pathlib import Path
from typing import Any

from opcua_rdr.errors import InputError

MAX_NAMES = 5000  # that the ranges of one table make
MAX_CHARACTERS = 1_000_000  # that one text makes over its range

_TABLES = ("states", "formulas", "variables")
_RANGE = re.compile(r"\[ *([0-9]{1,6}) *\.\. *([0-9]{1,6}) *\]")
_INDEX = re.compile(r"\[ *i *(?:([-+]) *([0-9]{1,6}) *)?\]")


def expand_ranges(data: dict[str, Any], file: Path | str) -> dict[str, Any]:
    """The model file's tables, as if every repeated entry had been written out."""
    tables = (name for name in _TABLES if isinstance(data.get(name), dict))
    return data | {name: _expand(data[name], f"{file}: {name}") for name in tables}


def _expand(table: dict[str, Any], table_place: str) -> dict[str, Any]:
    expanded: dict[str, Any] = {}
    for key, entry in table.items():
        place = f"{table_place}.{key if key.isprintable() else repr(key)}"
        room = MAX_NAMES + len(table) - len(expanded)
        for name, each in _entries(key, entry, place, room).items():
            if name in expanded:
                raise InputError(f"{place}: {name!r} is given twice. Narrow the range.")
            expanded[name] = each
    return expanded


def _entries(key: str, entry: Any, place: str, room: int) -> dict[str, Any]:
    found = _RANGE.search(key)
    if not found:
        return {key: entry}
    indices = range(int(found[1]), int(found[2]) + 1)
    if not indices:
        raise InputError(f"{place}: this range is empty. Put the smaller number first.")
    if len(indices) > room:
        raise InputError(f"{place}: a table's ranges may make {MAX_NAMES:,} names. Narrow them.")
    before, after = key[: found.start()], key[found.end() :]
    return {f"{before}{i}{after}": _at_index(entry, i, indices, place) for i in indices}


def _at_index(value: Any, index: int, indices: range, place: str) -> Any:
    if isinstance(value, dict):
        return {key: _at_index(each, index, indices, place) for key, each in value.items()}
    if isinstance(value, str) and len(value) * len(indices) > MAX_CHARACTERS:
        raise InputError(
            f"{place}: written out, this would have over {MAX_CHARACTERS:,} characters. "
            "Shorten it, or narrow the range."
        )
    if isinstance(value, list):
        if len(value) != len(indices):
            raise InputError(
                f"{place}: a list has {len(value)} entries, and the range {len(indices)}. "
                "Give one for each, or a single value for all."
            )
        value = value[index - indices.start]
    if isinstance(value, str):
        return _INDEX.sub(lambda found: str(index + _shift(found)), value)
    return value


def _shift(found: re.Match[str]) -> int:
    return int(found[1] + found[2]) if found[1] else 0
