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
from opcua_rdr.offline.study.tables import ALL_GROSS, Cell, Table

_Rows = Sequence[Mapping[str, Cell]]

_MOST_SENSORS = 40
_SHARES = {"power", "selectivity", "noticed", "detected", "classified", "unknown"}
_HEADERS = {
    "mse": "MSE",
    "steady_mse": "MSE when steady",
    "false_alarms_per_1000": "False alarms in 1,000",
    "type_i_per_trial": "Type I per trial",
    "sudden_sigmas": "Sudden, σ",
    "sudden_bias": "Size",
    "standing_sigmas": "Standing, σ",
    "standing_bias": "Size",
}


def with_progress(answers: Iterable[Any], title: str, count: int) -> Iterable[Any]:
    """The answers, under a progress bar; in a log, under one line."""
    console = Console(stderr=True)
    if not console.is_terminal:
        console.print(f"{title}: {count:,} jobs")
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
    console.print(f"\n{recommended_setting(study)}", end="")


def recommended_setting(study: Study) -> str:
    """As lines for the model file."""
    window, method = study.window.setting, study.method.setting
    return f'[window]\nsamples = {window}\n\n[estimator]\nmethod = "{method}"\n'


def _sections(study: Study, tables: Mapping[str, Table]) -> Iterator[tuple[str, str, _Rows]]:
    every, rows = study.plan.move_every, tables["windows"].rows
    plant = f"moves by up to 10% about every {every} samples" if every else "never moves"
    meaning = f"the engine, with outliers, on a plant that {plant}"
    yield "Windows", meaning, rows if every else _without(rows, "steady_mse")

    yield from _estimator_sections(study, tables["estimators"].rows)
    meaning = "the model's estimator and the strongest of those, on the same plant as the windows"
    if "faults" in tables:
        meaning += f", with biases of 6σ and drifts of 1σ a sample that last {FAULT_LENGTH} samples"
    yield "Estimators in the engine", meaning, tables["finalists"].rows

    if "faults" in tables:
        meaning = (
            "at the recommended setting. Noticed: any report. Detected: the sensor is blamed. "
            "Classified: as the right kind. Delay: the median, in samples"
        )
        yield "Those faults", meaning, tables["faults"].rows
    if "sensors" in tables:
        rows = tables["sensors"].rows
        meaning = (
            f"reported 9 times in 10. A sudden one within {PATIENCE} samples; a standing one was "
            "always there, or crept in"
        )
        if len(rows) > _MOST_SENSORS:
            names = {study.plan.model.sensor_names[sensor] for sensor in study.sudden}
            meaning += f". Only those simulated are shown; sensors.csv has all {len(rows):,}"
            rows = [row for row in rows if row["sensor"] in names]
        yield "Smallest biases", meaning, rows


def _estimator_sections(study: Study, rows: _Rows) -> Iterator[tuple[str, str, _Rows]]:
    meanings = {
        "clean": "Clean: no gross errors",
        "wide": "Wide: a tenth of the errors are {:g} times as wide",
        "fixed": "Fixed: a tenth of the readings are {:g}σ too high",
        "bias": "Bias: one sensor is {:g}σ off throughout",
    }
    kinds = ". ".join(meanings[errors.kind].format(errors.size) for errors in study.methods)
    squared_errors = [
        {"method": method}
        | {errors.kind: _with_margin(by[method].mse) for errors, by in study.methods.items()}
        for method in study.plan.methods
    ]
    meaning = f"MSE over a window of {study.window.setting}, with no diagnosis. {kinds}"
    yield "Estimators alone", meaning, squared_errors
    pooled = [row for row in rows if row["errors"] == ALL_GROSS]
    meaning = "how well each flags those gross errors, by the size of a reading's adjustment"
    yield "Estimators as tests", meaning, _without(pooled, "errors", "trials", "mse")


def _with_margin(figure: Figure) -> str:
    """Short enough for four in a line."""
    if not figure.high > 0:
        return _show("mse", figure.value)
    return f"{_number(figure.value, 3)} ±{(figure.high - figure.low) / 2 / figure.value:.0%}"


def _without(rows: _Rows, *columns: str) -> _Rows:
    return [{key: cell for key, cell in row.items() if key not in columns} for row in rows]


def _grid(rows: _Rows) -> Grid:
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
        digits = 3 if column.endswith("mse") else 2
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
    if not (study.sudden or study.standing):
        yield "No sensor is diagnosed with this model file, so no faults were simulated."
    if guessless := sum(plan.model.variables[s.variable].guess is None for s in plan.model.sensors):
        yield (
            f"Of the sensors, {guessless:,} measure a variable with no `guess`, whose true value "
            "was made up. Give the usual values in [variables] for a study that fits your plant."
        )


def _verdict(what: str, own: object, choice: Choice[Any]) -> str:
    if choice.gain is None:
        return f"Keep the {what}, {own}: in the engine, no other was clearly better."
    gain = _show("power", Figure(*(min(each, 1) for each in choice.gain)))
    return f"Change the {what} from {own} to {choice.setting}: the MSE falls by {gain}."
