"""Drawing what `study` finds."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table as Grid
from rich.text import Text

from opcua_rdr.offline.study.advice import Choice
from opcua_rdr.offline.study.campaigns import FAULT_LENGTH
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.sensitivity import PATIENCE
from opcua_rdr.offline.study.stages import Study
from opcua_rdr.offline.study.tables import Cell, Table

_MOST_SENSORS = 40
_SHARES = {"power", "selectivity", "noticed", "detected", "classified", "unknown"}
_HEADERS = {
    "mse": "MSE",
    "false_alarms_per_1000": "False alarms in 1,000",
    "type_i_per_trial": "Type I per trial",
    "sudden_sigmas": "Sudden, σ",
    "sudden_bias": "Size",
    "standing_sigmas": "Standing, σ",
    "standing_bias": "Size",
}


def with_progress(answers: Iterable[Any], title: str, count: int) -> Iterable[Any]:
    """The answers, under a progress bar if someone is watching."""
    console = Console(stderr=True)
    if not console.is_terminal:
        return answers
    return track(answers, title, total=count, console=console, transient=True)


def show_study(study: Study, tables: Mapping[str, Table]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(
        f"{study.plan.model.name}, seed {study.plan.seed}. In brackets are 95% intervals. MSE is "
        "the mean squared error of the reconciled values, where a raw reading's is 1."
    )
    for title, meaning, rows in _sections(study, tables):
        console.print(Text.assemble("\n", (title, "bold"), f": {meaning}"))
        console.print(_grid(rows))
    console.print("\nRecommendation", style="bold")
    for remark in _remarks(study):
        console.print(remark)
    console.print(f"\n[window]\nsamples = {study.window.setting}\n")
    console.print(f'[estimator]\nmethod = "{study.method.setting}"')


def _sections(
    study: Study, tables: Mapping[str, Table]
) -> Iterator[tuple[str, str, Sequence[Mapping[str, Cell]]]]:
    every = study.plan.move_every
    plant = f"moves by up to 10% about every {every} samples" if every else "never moves"
    yield "Windows", f"the engine, with outliers, on a plant that {plant}", tables["windows"].rows

    meanings = {
        "clean": "no gross errors",
        "wide": "a tenth of the errors are {:g} times as wide",
        "fixed": "a tenth of the readings are {:g}σ too high",
        "bias": "one sensor is {:g}σ off throughout",
    }
    for errors in study.methods:
        rows = [row for row in tables["estimators"].rows if row["errors"] == errors.kind]
        title = f"Estimators alone, window of {study.window.setting}"
        yield title, meanings[errors.kind].format(errors.size), _without(rows, "errors")

    if "faults" in tables:
        rows = list(tables["faults"].rows)
        meaning = (
            f"biases of 6σ and drifts of 1σ a sample, each for {FAULT_LENGTH} samples, at the "
            "recommended setting. Noticed: any report. Detected: the sensor is blamed"
        )
        yield "Faults", meaning, _without(rows, "mse", "false_alarms_per_1000")
        overall = {key: rows[-1][key] for key in ("mse", "false_alarms_per_1000")}
        yield "With those faults", "the whole plant", [overall]
    if "sensors" in tables:
        rows = list(tables["sensors"].rows)
        meaning = (
            f"reported 9 times in 10. A sudden one within {PATIENCE} samples; a standing one was "
            "always there, or crept in"
        )
        if len(rows) > _MOST_SENSORS:
            names = {study.plan.model.sensor_names[sensor] for sensor in study.sudden}
            meaning += f". Here are the {len(names)} simulated; sensors.csv has all {len(rows):,}"
            rows = [row for row in rows if row["sensor"] in names]
        yield "Smallest biases", meaning, rows


def _without(rows: Sequence[Mapping[str, Cell]], *columns: str) -> list[Mapping[str, Cell]]:
    return [{key: cell for key, cell in row.items() if key not in columns} for row in rows]


def _grid(rows: Sequence[Mapping[str, Cell]]) -> Grid:
    """A column with nothing to say is left out."""
    texts = {column: [_show(column, row[column]) for row in rows] for column in rows[0]}
    texts = {column: cells for column, cells in texts.items() if any(cells)}
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in texts:
        header = _HEADERS.get(column, column.replace("_", " ").capitalize())
        grid.add_column(header, overflow="fold")
    for cells in zip(*texts.values(), strict=True):
        grid.add_row(*map(Text, cells))
    return grid


def _show(column: str, cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if column in ("unsolved", "unknown") and not cell:
        return ""
    if isinstance(cell, int):
        return str(cell)
    value, low, high = cell if isinstance(cell, Figure) else Figure(cell)
    if column in _SHARES:
        text, bounds = f"{value:.0%}", f"{100 * low:.0f}–{100 * high:.0f}"
    else:
        digits = 3 if column == "mse" else 2
        text, bounds = _number(value, digits), f"{_number(low, 2)}–{_number(high, 2)}"
    return " ".join([text] * (not math.isnan(value)) + [f"({bounds})"] * (not math.isnan(low)))


def _number(value: float, digits: int) -> str:
    return "never" if math.isinf(value) else f"{float(f'{value:.{digits}g}'):g}"


def _remarks(study: Study) -> Iterator[str]:
    plan = study.plan
    yield _verdict("window", plan.model.window.samples, study.window)
    if study.window.gain and study.window.setting == max(plan.windows):
        yield "That is the longest that was tried; --window tries others."
    yield _verdict("method", plan.model.method, study.method)
    if study.faults is None:
        yield "No sensor is diagnosed with this model file, so no faults were simulated."
    if guessless := sum(plan.model.variables[s.variable].guess is None for s in plan.model.sensors):
        yield (
            f"Of the sensors, {guessless:,} measure a variable with no `guess`, whose true value "
            "was made up. Give the usual values in [variables] for a study that fits your plant."
        )


def _verdict(what: str, own: object, choice: Choice[Any]) -> str:
    if choice.gain is None:
        return f"Keep the {what}, {own}: no other that was tried is clearly better."
    gain = _show("power", Figure(*(min(each, 1) for each in choice.gain)))
    return f"Change the {what} from {own} to {choice.setting}: the MSE falls by {gain}."
