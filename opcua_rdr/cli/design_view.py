"""Drawing what `design` finds."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import Progress as ProgressBar
from rich.table import Table
from rich.text import Text

from opcua_rdr.offline.design.additions import Addition
from opcua_rdr.offline.design.answer import Answer
from opcua_rdr.offline.design.goal import NEAR_BEST
from opcua_rdr.offline.design.search import Progress
from opcua_rdr.offline.design.survey import Assessment
from opcua_rdr.offline.design.words import figure, listed, money, percent

_MOST_PLANS, _MOST_QUANTITIES, _MOST_ADDITIONS = 20, 15, 5


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar if someone is watching. A log gets a line for each quarter of the long heuristic."""
    console, reported = Console(stderr=True), set()
    with ProgressBar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Preparing", total=1)

        def progress(activity: str, done: float) -> None:
            bar.update(task, description=activity, completed=done)
            quarter = int(4 * done)
            if bar.disable and activity == "Heuristic search" and quarter not in reported:
                reported.add(quarter)
                console.print(f"{activity}: {quarter / 4:.0%}", highlight=False)

        yield progress


def show_answer(answer: Answer) -> None:
    console = Console(markup=False, highlight=False, emoji=False)

    def section(title: str, meaning: str) -> None:
        console.print(Text.assemble("\n", (title, "bold"), f": {meaning}"))

    console.print(_introduction(answer))
    if answer.front:
        section("The front", _front_meaning(answer))
        console.print(_front(answer))
    if answer.survey.installed.any():
        section("The next sensor worth adding", _additions_meaning(answer))
        if answer.additions:
            console.print(_additions(answer))
    if chosen := answer.chosen:
        section("Purchase list", _choice_meaning(answer, chosen))
        if any(chosen.plan):
            console.print(_purchases(answer, chosen))
        section("Uncertainty", _quantities_meaning(answer, chosen))
        console.print(_quantities(answer, chosen))
    else:
        proof = "" if answer.is_exact else ", as far as the heuristic can tell"
        section(f"The request cannot be met{proof}", "\n".join(["", *answer.obstacles]))
    errors = Console(stderr=True, soft_wrap=True)
    for warning in answer.warnings:
        errors.print(Text.assemble(("warning: ", "yellow"), warning))


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: set[str]) -> Table:
    """A column with nothing to say is left out."""
    columns = [cells for cells in zip(headings, *rows, strict=True) if any(cells[1:])]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, *_ in columns:
        table.add_column(
            heading, justify="right" if heading in numbers else "left", overflow="fold"
        )
    for cells in list(zip(*columns, strict=True))[1:]:
        table.add_row(*map(Text, cells))
    return table


def _introduction(answer: Answer) -> str:
    request = answer.survey.request
    settings, installed = request.settings, len(request.model.sensors)
    rules = [f"every {'variable' if settings.observable == 'all' else 'quantity'} observable"]
    if settings.redundancy:
        rules.append(f"a redundancy of at least {settings.redundancy}")
    if loss := settings.survive_loss:
        remaining = f" within {percent(loss)}" if np.isfinite(loss) else ""
        rules.append(f"the loss of any one sensor survived{remaining}")
    if settings.bias:
        rules.append(f"a bias of {settings.bias} detected and placed")
    averaged = f"the mean of {settings.samples:,} samples" if settings.samples > 1 else "one sample"
    return (
        f"{request.model.name}. Sensors: {installed:,} installed, {len(request.candidates):,} on "
        f"offer. Uncertainties are one standard deviation, for {averaged}.\n"
        f"Rules: {'; '.join(rules)}."
    )


def _front_meaning(answer: Answer) -> str:
    meaning = "the best plan for each cost, by exact search."
    if not answer.is_exact:
        meaning = "the best plans that a heuristic found. Better ones may exist."
    if len(answer.front) > _MOST_PLANS:
        meaning += f" Here is a selection; front.csv has all {len(answer.front):,}."
    return meaning


def _front(answer: Answer) -> Table:
    front, names = answer.front, answer.survey.request.quantity_names
    shown = np.linspace(0, len(front) - 1, _MOST_PLANS).round()
    rows, before = [], answer.now
    for place, plan in enumerate(front):
        if place in shown or plan is answer.chosen:
            check = answer.checks.get(plan.plan)
            simulated = _simulated(check.relative.max(), check.differs.any()) if check else ""
            mark, worst = "*" * (plan is answer.chosen), names[plan.relative.argmax()]
            changes = _changes(answer, before, plan)
            rows.append([mark, money(plan.cost), percent(plan.worst), simulated, worst, changes])
            before = plan
    headings = ["", "Cost", "Worst", "Simulated", "Of", "Sensors, against the line above"]
    return _table(headings, rows, {"Cost", "Worst", "Simulated"})


def _simulated(relative: float, differs: np.bool_) -> str:
    return "unsolved" if np.isnan(relative) else f"{'(!) ' * bool(differs)}{percent(relative)}"


def _changes(answer: Answer, before: Assessment, after: Assessment) -> str:
    old, new = (
        {candidate.name: grade.sensor.name for candidate, grade in answer.survey.purchases(each)}
        for each in (before.plan, after.plan)
    )
    added = [f"+{label}" for name, label in new.items() if old.get(name) != label]
    return listed([*added, *(f"-{name}" for name in old if name not in new)]) or "none"


def _additions_meaning(answer: Answer) -> str:
    now = answer.now
    worst = answer.survey.request.quantity_names[now.relative.argmax()]
    state = "unobservable" if np.isinf(now.worst) else f"the worst, at {percent(now.worst)}"
    if not answer.additions:
        return f"no single one helps. Today {worst} is {state}."
    return f"the most for the money first. Today {worst} is {state}."


def _additions(answer: Answer) -> Table:
    rows = [
        [
            each.grade.sensor.name,
            money(each.grade.cost),
            percent(each.after.worst),
            _gains(answer, each),
        ]
        for each in answer.additions[:_MOST_ADDITIONS]
    ]
    return _table(["Sensor", "Cost", "Worst", "What it buys"], rows, {"Cost", "Worst"})


def _gains(answer: Answer, addition: Addition) -> str:
    names, gains = answer.survey.request.quantity_names, []
    old, new = answer.now.relative, addition.after.relative
    if addition.revealed:
        gains.append(f"makes {listed(addition.revealed)} observable")
    if addition.total_gain:
        most = int(np.subtract(old, new, np.zeros(len(old)), where=np.isfinite(old)).argmax())
        gains.append(f"{names[most]} from {percent(old[most])} to {percent(new[most])}")
    if addition.checked:
        gains.append(f"a first check on {listed(addition.checked)}")
    return "; ".join(gains)


def _choice_meaning(answer: Answer, chosen: Assessment) -> str:
    goal = answer.goal
    if goal.precision is not None:
        reason = f"the cheapest plan that reaches {percent(goal.precision)}"
    elif goal.budget is not None:
        reason = f"the most precise plan within {money(goal.budget)}"
    else:
        reason = f"with no precision or budget asked, the cheapest plan within {NEAR_BEST:.0%} "
        reason += "of the least uncertainty"
    return (
        f"{reason} costs {money(chosen.cost)}." if any(chosen.plan) else f"{reason} buys nothing."
    )


def _purchases(answer: Answer, chosen: Assessment) -> Table:
    variables = answer.survey.model.variable_names
    rows = [
        [candidate.name, grade.name, variables[candidate.variable], money(grade.cost)]
        for candidate, grade in answer.survey.purchases(chosen.plan)
    ]
    return _table(["Sensor", "Grade", "Measures", "Cost"], rows, {"Cost"})


def _quantities_meaning(answer: Answer, chosen: Assessment) -> str:
    meaning = f"with that plan, whose degree of redundancy is {chosen.redundancy}."
    if check := answer.checks.get(chosen.plan):
        verdict = "do not bear out" if check.differs.any() or check.unsolved else "bear out"
        meaning += f" {check.trials:,} full reconciliations {verdict} the linearised figures."
    if len(chosen.relative) > _MOST_QUANTITIES:
        meaning += f" Here are the worst; quantities.csv has all {len(chosen.relative):,}."
    return meaning


def _quantities(answer: Answer, chosen: Assessment) -> Table:
    survey, check, rows = answer.survey, answer.checks.get(chosen.plan), []
    for place in sorted(np.argsort(-chosen.relative, kind="stable")[:_MOST_QUANTITIES]):
        index = survey.quantities[place]
        variable = survey.model.variables[index]
        value = f"{figure(survey.at.point[index], 4)} ± {figure(chosen.sigma[place], 2)}"
        rows.append(
            [
                variable.name,
                f"{value} {variable.unit}".rstrip(),
                percent(answer.now.relative[place]) if survey.installed.any() else "",
                percent(chosen.relative[place]),
                _simulated(check.relative[place], check.differs[place]) if check else "",
            ]
        )
    headings = ["Quantity", "Value", "Today", "Planned", "Simulated"]
    return _table(headings, rows, set(headings[2:]))
