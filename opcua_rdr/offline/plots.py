"""Plots as files, in one style. They need no display, and leave matplotlib's settings alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

from matplotlib import rc_context, style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

# Okabe and Ito's colours, which readers who are colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
GREY = "#8a9099"

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, '#cc79a7', '#56b4e9']})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "font.size": 9,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "savefig.dpi": 150,
    # A tag such as "$FT_1$" is a name, not a formula. So log axes need `plain_log_axis`.
    "text.parse_math": False,
}


@contextmanager
def plot_file(path: Path, width: float = 7.0, height: float = 4.2) -> Iterator[Figure]:
    """A figure to draw on, in inches. It is saved at the end, as the suffix says."""
    with style.context("default"), rc_context(_STYLE), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # drawn as a box; the tables have the name
        figure = Figure((width, height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        figure.savefig(path)


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic `axes.xaxis` or `axes.yaxis` with 0.5, 1, 2, 5, in place of powers."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
