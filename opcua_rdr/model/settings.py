"""Checking a table of a TOML file, with errors that name the place and the remedy."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from opcua_rdr.errors import InputError, did_you_mean

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
# In place of those of pydantic's messages that speak of Python.
_PLAIN_WORDS = {
    "missing": "this key is required. Add it.",
    "model_type": "this should be a table, as in {{ key = value }}.",
    "dict_type": "this should be a table, as in {{ key = value }}.",
    "list_type": "this should be a list. Write [a, b], or double the brackets of a [[heading]].",
    "tuple_type": "this should be a list. Double the brackets of its [[heading]].",
    "float_type": "this should be a number, without quotes.",
    "string_type": "this should be text. Put it in quotes.",
    "bool_type": "this should be true or false, without quotes.",
    "int_type": "this should be a whole number, without quotes.",
    "too_short": "this has {actual_length} entries, and needs at least {min_length}.",
    "too_long": "this has too many entries; it takes at most {max_length}.",
}


def parse_duration(text: object) -> float:
    """The seconds in "200ms", "60s", "5min", "8h" or "30d"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|h|d)\s*", str(text))
    if not match or not 0 < float(match[1]) < math.inf:
        raise ValueError(
            f'{text!r} is not a duration. Write a positive number and a unit, as in "200ms", '
            '"60s", "5min", "8h" or "30d"'
        )
    return float(match[1]) * _SECONDS[match[2]]


Duration = Annotated[float, BeforeValidator(parse_duration)]


class Table(BaseModel):
    """A table of settings in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


T = TypeVar("T", bound=Table)


def read_table(kind: type[T], data: object, file: Path | str | None, *place: str) -> T:
    """Check `data`, which stands in `file` under the keys `place`."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one; the first says more.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        where = _describe_place((*place, *first["loc"]))
        parts = (str(file or "model"), where, _explain(kind, first))
        raise InputError(": ".join(part for part in parts if part)) from None


def _describe_place(keys: tuple[int | str, ...]) -> str:
    # pydantic adds "[key]" when the name of an entry is at fault.
    place = ".".join(str(key) for key in keys if key != "[key]")
    return place if place.isprintable() else repr(place)


def _explain(kind: type[Table], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        *parents, key = error["loc"]
        advice = did_you_mean(str(key), _keys_at(kind, parents))
        if parents and isinstance(error["input"], dict) and advice.startswith("Choose"):
            advice = f'A name with a dot needs quotes, as in "{parents[-1]}.{key}". {advice}'
        return f"unknown key. {advice}"
    if error["type"] in _PLAIN_WORDS:
        return _PLAIN_WORDS[error["type"]].format_map(error.get("ctx", {}))
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
        return message if message.endswith((".", "?")) else f"{message}."
    return f"{error['msg'].replace('Input should', 'this should')}."


def _keys_at(kind: type[Table], parents: list[int | str]) -> list[str]:
    """The keys allowed in the table that `parents` leads to, through lists and dictionaries."""
    for parent in parents:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        if parent in fields:
            kind = next(_tables_in(fields[str(parent)].annotation), kind)
    return [field.alias or name for name, field in kind.model_fields.items()]


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
