"""Costs, uncertainties and lists as a design's sentences, tables and plot show them."""

import math
from collections.abc import Sequence

_MOST_LISTED = 6


def money(cost: float) -> str:
    return f"{cost:,.2f}".removesuffix(".00") if cost >= 1 else f"{cost:.4g}"


def figure(value: float, digits: int = 3) -> str:
    """Rounded, and without an exponent at the sizes that a plant has."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def percent(share: float) -> str:
    return "unobservable" if math.isinf(share) else f"{figure(100 * share)}%"


def listed(parts: Sequence[str], separator: str = ", ") -> str:
    more = [f"and {len(parts) - _MOST_LISTED:,} more"] * (len(parts) > _MOST_LISTED)
    return separator.join([*parts[:_MOST_LISTED], *more])
