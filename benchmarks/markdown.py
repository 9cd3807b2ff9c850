"""Tables as the manual shows them."""

from collections.abc import Iterable, Sequence

from opcua_rdr.offline.study.intervals import Figure


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def with_interval(figure: Figure, decimals: int, factor: float = 1.0) -> str:
    value, low, high = (f"{factor * number:.{decimals}f}" for number in figure)
    return f"{value} ({low}–{high})"
