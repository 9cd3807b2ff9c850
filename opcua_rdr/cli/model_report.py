"""Drawing what `check` finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from opcua_rdr.model import Model
from opcua_rdr.reconcile.structure import Structure

if TYPE_CHECKING:
    from opcua_rdr.estimators.survey import Survey

_LONGEST_LIST = 100
_UNCHECKED = 1e-9  # a redundancy under this is rounding error
_WEAK = 0.1


@dataclass(frozen=True)
class _Page:
    console: Console
    limit: int | None  # of the entries in a list

    def heading(self, title: str, count: int, meaning: str) -> None:
        self.console.print(Text.assemble("\n", (f"{title} ({count:,})", "bold"), f": {meaning}"))

    def names(self, title: str, meaning: str, names: Sequence[str], separator: str = ", ") -> None:
        if names:
            self.heading(title, len(names), meaning)
            self.console.print(_indented(Text(separator.join(names[: self.limit]))))
            self._say_if_cut(len(names))

    def table(
        self, title: str, meaning: str, headers: Sequence[str], rows: Sequence[Sequence[str]]
    ) -> None:
        """A column that is empty in every row is left out."""
        if not rows:
            return
        self.heading(title, len(rows), meaning)
        used = [column for column in range(len(headers)) if any(row[column] for row in rows)]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in used:
            table.add_column(headers[column], overflow="fold")
        for row in rows[: self.limit]:
            table.add_row(*(Text(row[column]) for column in used))
        self.console.print(_indented(table))
        self._say_if_cut(len(rows))

    def _say_if_cut(self, count: int) -> None:
        if self.limit and count > self.limit:
            self.console.print(f"  and {count - self.limit:,} more; --all lists them.")


def show_structure(model: Model, structure: Structure, everything: bool) -> None:
    page = _Page(_console(), None if everything else _LONGEST_LIST)
    page.console.print(_summary(model, structure), soft_wrap=True)
    _show_sensors(page, model, structure)
    _show_unmeasured(page, model, structure)
    page.names(
        "Cannot be told apart",
        "to the balances, a fault in one looks like a fault in another.",
        [", ".join(model.sensor_names[each] for each in group) for group in structure.alike],
        separator="\n",
    )
    page.names(
        "Implied balances",
        "they follow from the others, which does no harm.",
        [balance.name for balance in model.balances if balance.row is None],
    )
    if caveat := _caveat(model, structure):
        page.console.print(f"\n{caveat}", style="yellow")


def show_survey(model: Model, survey: "Survey", everything: bool) -> None:
    assert model.dynamics
    page = _Page(_console(), None if everything else _LONGEST_LIST)
    counts = (
        _count(len(model.sensors), "sensor"),
        _count(len(model.variable_names), "variable"),
        _count(len(model.dynamics.states), "state"),
        f"the {model.method} filter",
    )
    summary = f'{model.path} is valid.\n"{model.name}" is dynamic: {", ".join(counts)}.'
    page.console.print(summary, soft_wrap=True)

    def amount(size: float, variable: int) -> str:
        return f"{size:.3g} {model.variables[variable].unit}".strip()

    checked, inputs, excluded = [], [], []
    for sensor, doubt, is_input in zip(model.sensors, survey.doubts, survey.is_input, strict=True):
        if sensor.mode == "excluded":
            excluded.append(sensor.name)
        elif is_input:
            inputs.append(sensor.name)
        else:
            sizes = (doubt, survey.sigma[sensor.variable])
            checked.append((sensor.name, *(amount(size, sensor.variable) for size in sizes)))
    page.table(
        "Checked",
        "the model and the other sensors know these readings; a fault must be several times that.",
        ("sensor", "known to", "filtered sigma"),
        checked,
    )
    page.names("Inputs", "these drive the model; a fault shows only through its effects.", inputs)
    page.names("Excluded", "the model file leaves these sensors out.", excluded)
    unmeasured = [index for index, sensor in enumerate(model.main_sensors) if sensor is None]
    for title, meaning, corrected in (
        ("Estimated", "these variables have no sensor, and follow from the model.", True),
        ("Predicted only", "no reading corrects these, so their errors may grow.", False),
    ):
        rows = [
            (model.variable_names[index], amount(survey.sigma[index], index))
            for index in unmeasured
            if survey.corrected[index] == corrected
        ]
        page.table(title, meaning, ("variable", "sigma"), rows)


def show_connections(problems: Sequence[str]) -> None:
    page = _Page(_console(), None)
    if not problems:
        page.console.print("\nEvery tag and output answers.", style="green")
        return
    page.heading("Problems with connections", len(problems), "nothing was written.")
    for problem in problems:
        page.console.print(f"  {problem}", style="red", soft_wrap=True)


def _console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)


def _indented(content: Text | Table) -> Padding:
    return Padding(content, (0, 0, 0, 2), expand=False)


def _summary(model: Model, structure: Structure) -> str:
    counts = (
        _count(len(model.sensors), "sensor"),
        _count(len(model.variable_names), "variable"),
        _count(len(model.equations.names), "equation"),
        f"{_count(structure.degrees_of_freedom, 'degree')} of redundancy",
    )
    kind = "linear" if model.equations.is_linear else "nonlinear"
    return f'{model.path} is valid.\n"{model.name}" is {kind}: {", ".join(counts)}.'


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _show_sensors(page: _Page, model: Model, structure: Structure) -> None:
    redundancy = structure.redundancy.tolist()
    excluded = [sensor.name for sensor in model.sensors if sensor.mode == "excluded"]
    in_use = [index for index, sensor in enumerate(model.sensors) if sensor.mode != "excluded"]
    redundant = [index for index in in_use if redundancy[index] > _UNCHECKED]
    rows = []
    for index in sorted(redundant, key=lambda index: round(redundancy[index], 3)):
        sensor = model.sensors[index]
        variable = model.variable_names[sensor.variable]
        rows.append(
            (
                sensor.name,
                "" if variable == sensor.name else variable,
                f"{redundancy[index]:.3f}",
                _uncertainty(model, structure, sensor.variable),
                "weakly checked" if redundancy[index] < _WEAK else "",
            )
        )
    page.table(
        "Redundant",
        "others check these sensors; the higher 1 - h, the smaller the fault that shows.",
        ("sensor", "variable", "1 - h", "reconciled sigma", ""),
        rows,
    )
    page.names(
        "Unchecked",
        "no balance can confirm or correct these sensors.",
        [model.sensor_names[index] for index in in_use if redundancy[index] <= _UNCHECKED],
    )
    page.names("Excluded", "the model file leaves these sensors out.", excluded)


def _show_unmeasured(page: _Page, model: Model, structure: Structure) -> None:
    names = model.variable_names
    measured = {sensor.variable for sensor in model.sensors if sensor.mode != "excluded"}
    unmeasured = [index for index in range(len(names)) if index not in measured]
    page.table(
        "Estimated",
        "these variables have no sensor, and follow from the equations.",
        ("variable", "sigma"),
        [
            (names[index], _uncertainty(model, structure, index))
            for index in unmeasured
            if structure.observable[index]
        ],
    )
    page.names(
        "Unobservable",
        "nothing fixes these variables. Add a sensor or an equation.",
        [names[index] for index in unmeasured if not structure.observable[index]],
    )


def _uncertainty(model: Model, structure: Structure, variable: int) -> str:
    if _lacks_guesses(model):
        return ""
    return f"{structure.sigma[variable]:.3g} {model.variables[variable].unit}".strip()


@cache
def _lacks_guesses(model: Model) -> bool:
    """Whether the figures depend on a state of the plant that the model does not give."""
    return any(
        model.variables[sensor.variable].guess is None
        and bool(sensor.sigma_share or sensor.systematic_share or not model.equations.is_linear)
        for sensor in model.sensors
    )


def _caveat(model: Model, structure: Structure) -> str:
    if not structure.consistent:
        return (
            "No values were found that satisfy all the equations and bounds, so the above may be "
            "wrong. Check the equations, and give each variable a typical value as its `guess`."
        )
    if _lacks_guesses(model):
        return (
            "The figures depend on the state of the plant, and this one is made up. For true "
            "figures, give each measured variable a typical value as its `guess` in [variables]."
        )
    return ""
