"""What `browse` prints: a list of tags to read, or a [sensors] table to edit."""

from collections import Counter
from collections.abc import Iterator, Sequence

from opcua_rdr.model.toml_text import toml_key, toml_value
from opcua_rdr.model.values import MAX_NAME_LENGTH
from opcua_rdr.service.ua.browsing import FoundTag
from opcua_rdr.service.ua.tags import is_good, is_number

_WIDEST_VALUE = 24
_LONGEST_UNIT = 50


def listing(tags: Sequence[FoundTag]) -> Iterator[str]:
    """A line per tag, never wrapped, so that a node id can be copied or searched for."""
    rows = [("Tag", "Type", "Value", "Node"), *map(_row, tags)]
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    for *cells, node in rows:
        yield "  ".join([*map(str.ljust, cells, widths), node])


def draft(tags: Sequence[FoundTag], source: str | None) -> Iterator[str]:
    """A table with each tag that holds a number, or has no value at present."""
    yield "# Delete the tags that are not meters, and replace each sigma: 1% is only a placeholder."
    yield "# `opcua-rdr tune` estimates sigmas from an export of the readings."
    yield "[sensors]"
    numeric = [tag for tag in tags if can_be_sensor(tag)]
    for name, tag in zip(_unique_names(numeric), numeric, strict=True):
        unit = _printable(tag.unit)[:_LONGEST_UNIT]
        keys = {"sigma": "1%", "node": str(tag.address), "unit": unit, "source": source}
        entry = {key: text for key, text in keys.items() if text}
        yield f"{toml_key(name)} = {toml_value(entry)}"


def can_be_sensor(tag: FoundTag) -> bool:
    return is_number(tag.data.Value.Value) or tag.data.Value.Value is None


def _row(tag: FoundTag) -> tuple[str, ...]:
    variant = tag.data.Value
    kind = variant.VariantType.name + "[]" * isinstance(variant.Value, list)
    value = f"{variant.Value:.6g}" if isinstance(variant.Value, float) else str(variant.Value)
    shown = f"{value[:_WIDEST_VALUE]} {tag.unit}" if is_good(tag.data) else tag.data.StatusCode.name
    return tuple(map(_printable, ("/".join(tag.path), kind, shown, str(tag.address))))


def _unique_names(tags: Sequence[FoundTag]) -> list[str]:
    """The shortest end of each path that no other tag shares, numbered as a last resort."""
    endings = [
        [_as_name(tag.path[-length:]) for length in range(1, len(tag.path) + 1)] for tag in tags
    ]
    shared = Counter(ending.casefold() for of_tag in endings for ending in set(of_tag))
    names: dict[str, str] = {}
    for of_tag in endings:
        name = stem = next((each for each in of_tag if shared[each.casefold()] == 1), of_tag[-1])
        number = 1
        while name.casefold() in names:
            number += 1
            name = f"{stem}-{number}"
        names[name.casefold()] = name
    return list(names.values())


def _as_name(path: Sequence[str]) -> str:
    room = MAX_NAME_LENGTH - 10  # for a number
    return _printable(".".join(path))[-room:].strip() or "tag"


def _printable(text: str) -> str:
    """A server's text must not steer the terminal."""
    return "".join(each if each.isprintable() else "\ufffd" for each in text)
