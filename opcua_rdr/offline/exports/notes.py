"""What the reader has to tell the user, in a size that does not grow with the file."""

from collections import Counter
from collections.abc import Sequence

_MOST_REASONS = 12


class Notes:
    def __init__(self) -> None:
        self.unusable: Counter[str] = Counter()  # readings taken as missing, by reason
        self._first: dict[str, str] = {}
        self._repeats: Counter[str] = Counter()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{message} ({self._repeats[kind]:,} more like it)" if self._repeats[kind] else message
            for kind, message in self._first.items()
        )

    def warn(self, message: str, kind: str | None = None) -> None:
        """Of the warnings of one `kind`, the first is kept and the others are counted."""
        if kind in self._first:
            self._repeats[kind] += 1
        else:
            self._first[kind or message] = message

    def count_unusable(self, reason: str) -> None:
        has_room = reason in self.unusable or len(self.unusable) < _MOST_REASONS
        self.unusable[reason if has_room else "other"] += 1


def quote(text: str) -> str:
    """A cell as a message shows it: short, and harmless to a terminal."""
    text = text.strip()
    shown = "".join(character if character.isprintable() else "?" for character in text[:60])
    return f'"{shown}..."' if len(text) > 60 else f'"{shown}"'


def some_of(names: Sequence[str]) -> str:
    listed = ", ".join(map(quote, names[:6]))
    return f"{listed} and {len(names) - 6:,} more" if len(names) > 6 else listed


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds * 1000:.3g} ms"
