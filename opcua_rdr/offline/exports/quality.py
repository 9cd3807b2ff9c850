"""Which entries of a quality column mean a good reading. Every vendor has its own codes."""

import re
from collections.abc import Callable, Mapping

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.names import fold
from opcua_rdr.offline.exports.notes import Notes, quote, some_of

_GOOD = re.compile(r"(good|gut|bon|buen[oa]|ok|valid|normal|true|wahr|yes|g$|$).*")
_BAD = re.compile(r"(bad|uncertain|doubtful|questionable|invalid|false|falsch|schlecht|no$).*")
_INTEGER = re.compile(r"(-?\d{1,10})(?:[.,]0+)?|0x([0-9a-f]{1,8})")
_REMEDY = "Give the codes of good readings with --good-quality."


def is_quality_word(text: str) -> bool:
    return bool(_GOOD.fullmatch(fold(text)) or _BAD.fullmatch(fold(text)))


def good_codes(first_lines: Mapping[str, int], heading: str, notes: Notes) -> set[str]:
    """Those of the codes that are good. `first_lines` says where each folded code first stands."""
    numbers = {code: number for code in first_lines if (number := _integer(code)) is not None}
    words = [code for code in first_lines if code not in numbers]
    good = {word for word in words if _GOOD.fullmatch(word)}
    is_good = _scheme(set(numbers.values()), heading)
    if numbers and is_good:
        return good | {code for code, number in numbers.items() if is_good(number)}
    unknown = list(numbers) or ([] if good else [w for w in words if not _BAD.fullmatch(w)])
    if not unknown:
        return good
    place = f"line {first_lines[unknown[0]]}"
    if len(first_lines.keys() - {""}) > 1:
        raise InputError(
            f"{place}: the quality codes {some_of(unknown)} mean different things in different "
            f"systems. {_REMEDY}"
        )
    notes.warn(f"{place}: every quality is {quote(unknown[0])}, which is taken as good. {_REMEDY}")
    return good | set(unknown)


def _integer(code: str) -> int | None:
    match = _INTEGER.fullmatch(code)
    if match is None:
        return None
    return int(match[1]) if match[1] else int(match[2], 16)


def _scheme(numbers: set[int], heading: str) -> Callable[[int], bool] | None:
    """Zero is good in OPC UA and PI, and bad in OPC Classic and WinCC."""
    if numbers & {128, 192}:  # OPC Classic, and WinCC's "good, cascade"
        return lambda code: code >= 0 and bool(code & 0x80)
    if re.search(r"status.?code", heading) or any(abs(code) >= 2**30 for code in numbers):
        return lambda code: not code & 0xC000_0000  # OPC UA
    if re.search(r"valid|good", heading):  # a flag, as in WinCC's "Validity"
        return lambda code: code in (1, 100)
    if numbers and max(numbers) == 100:  # per cent good
        return lambda code: code == 100
    if numbers and max(numbers) == 0 and "status" in heading:  # PI, whose bad states are negative
        return lambda code: code == 0
    return None
