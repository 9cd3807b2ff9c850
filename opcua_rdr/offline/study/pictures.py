"""A study's results as plots. Bars are 95% intervals, and the recommendation stands out."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from opcua_rdr.offline.plots import BLUE, GREY, ORANGE, plain_log_axis, plot_file
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.stages import Study

_LONGEST_LABEL = 28


def draw_all(study: Study, folder: Path) -> None:
    _draw_windows(study, folder / "windows.png")
    _draw_estimators(study, folder / "estimators.png")
    if study.sudden:
        _draw_sensors(study, folder / "sensors.png")


def _draw_windows(study: Study, path: Path) -> None:
    windows = list(study.windows)
    value, low, high = np.array([scores.mse for scores in study.windows.values()]).T
    chosen = windows.index(study.window.setting)
    with plot_file(path, 6, 3.6) as figure:
        axes = figure.subplots()
        axes.set(xscale="log", xlabel="Window, in samples", ylabel="MSE, in σ²")
        axes.set_title("Error of the reconciled values, by window")
        axes.vlines(windows, low, high, GREY)
        axes.plot(windows, value, "o-", color=GREY)
        axes.plot(windows[chosen], value[chosen], "D", color=BLUE, ms=8, label="recommended")
        axes.set_xticks(windows, [str(window) for window in windows])
        axes.set_xticks([], minor=True)
        axes.set_ylim(bottom=0)
        axes.legend()


def _draw_estimators(study: Study, path: Path) -> None:
    methods = study.plan.methods
    with plot_file(path, 10, 2.2 + 0.42 * len(methods)) as figure:
        grid = figure.subplots(2, len(study.methods), sharey=True)
        figure.suptitle(f"Estimators on a window of {study.window.setting}", x=0.01, ha="left")
        for (top, bottom), (errors, by_method) in zip(grid.T, study.methods.items(), strict=True):
            scores, chosen = list(by_method.values()), methods.index(study.method.setting)
            top.set(title=str(errors), xlabel="MSE, in σ²")
            _dots(top, [each.mse for each in scores], chosen)
            if errors.kind == "clean":
                bottom.set(xlabel="Type I errors per trial")
                _dots(bottom, [each.type_i for each in scores], chosen)
            else:
                bottom.set(xlabel="Overall power", xlim=(0, 1.03))
                _dots(bottom, [each.power for each in scores], chosen)
        grid[0, 0].set_yticks(range(len(methods)), methods)
        grid[0, 0].invert_yaxis()


def _dots(axes: Axes, figures: Sequence[Figure], chosen: int) -> None:
    for row, (value, low, high) in enumerate(figures):
        colour, marker = (BLUE, "D") if row == chosen else (GREY, "o")
        axes.hlines(row, low, high, colour)
        axes.plot(value, row, marker, color=colour, ms=4)
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=3)


def _draw_sensors(study: Study, path: Path) -> None:
    sensors, rows = list(study.sudden), np.arange(len(study.sudden))
    value, low, high = np.array([each.size for each in study.sudden.values()]).T
    standing = np.array([study.standing.get(sensor, math.nan) for sensor in sensors])
    names = [_label(study.plan.model.sensor_names[sensor]) for sensor in sensors]
    with plot_file(path, 7, 1.7 + 0.19 * len(sensors)) as figure:
        axes = figure.subplots()
        sizes = np.r_[1, low, high, standing]
        sizes = sizes[np.isfinite(sizes)]
        axes.set(xscale="log", xlim=(sizes.min() / 1.5, sizes.max() * 1.5))
        axes.set(title="Smallest bias that is reported 9 times in 10", xlabel="Bias, in σ")
        axes.hlines(rows, low, high, BLUE)
        axes.plot(value, rows, "o", color=BLUE, ms=4, label="sudden (simulated)")
        if study.standing:
            axes.plot(standing, rows, "s", color=ORANGE, ms=4, label="standing (calculated)")
        if np.isinf(never := np.fmax(value, standing)).any():
            edge = np.where(np.isinf(never), sizes.max() * 1.4, np.nan)
            axes.plot(edge, rows, ">", color=GREY, ms=5, label="the missing kind: never")
        plain_log_axis(axes.xaxis)
        axes.set_yticks(rows, names)
        axes.set_ylim(len(rows) - 0.4, -0.6)
        figure.legend(loc="outside lower center", ncols=3)


def _label(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"
