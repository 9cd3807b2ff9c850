"""The error that tells a user's mistake from a bug of ours."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used.

    The message reads "file: place: what is wrong. What to do." and is shown without a traceback.
    """


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else the first few that are allowed."""
    by_folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    names = list(by_folded.values())
    if not names:
        return "None is defined."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
