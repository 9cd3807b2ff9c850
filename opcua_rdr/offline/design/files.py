"""An answer as CSV files and a plot. Uncertainties are standard, and relative ones are in %."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from opcua_rdr.offline.design.answer import Answer
from opcua_rdr.offline.design.survey import Assessment
from opcua_rdr.offline.design.words import money, percent
from opcua_rdr.offline.plots import BLUE, GREEN, GREY, ORANGE, RED, plain_log_axis, plot_file
from opcua_rdr.offline.result_rows import text_cell

Row = Sequence[str | float]

_WIDE_RANGE = 8  # the ratio of uncertainties beyond which the plot's scale is logarithmic


def write_files(answer: Answer, folder: Path) -> None:
    """Every file is written, if only with its heading, so that none of an earlier run remains."""
    _write(folder / "front.csv", _front(answer))
    _write(folder / "purchases.csv", _purchases(answer))
    _write(folder / "quantities.csv", _quantities(answer))
    _write(folder / "next.csv", _additions(answer))
    _draw_front(answer, folder / "front.png")


def _write(path: Path, rows: Iterable[Row]) -> None:
    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return text_cell(value)
        return f"{value:.10g}" if math.isfinite(value) else ""

    path.write_text("".join(",".join(map(cell, row)) + "\n" for row in rows), encoding="utf-8")


def _front(answer: Answer) -> Iterator[Row]:
    request = answer.survey.request
    yield [
        *("cost", "worst_percent", "simulated_percent", "worst_quantity", "redundancy", "chosen"),
        *(f"buy {candidate.name}" for candidate in request.candidates),
        *(f"percent {name}" for name in request.quantity_names),
    ]
    for plan in answer.front:
        bought = {
            each.name: grade.name or "yes" for each, grade in answer.survey.purchases(plan.plan)
        }
        yield [
            *(plan.cost, 100 * plan.worst, 100 * _simulated_worst(answer, plan)),
            request.quantity_names[plan.relative.argmax()],
            plan.redundancy,
            "yes" if plan is answer.chosen else "",
            *(bought.get(candidate.name, "") for candidate in request.candidates),
            *(100 * plan.relative),
        ]


def _simulated_worst(answer: Answer, plan: Assessment) -> float:
    check = answer.checks.get(plan.plan)
    return float(check.relative.max()) if check else math.nan


def _purchases(answer: Answer) -> Iterator[Row]:
    yield ["sensor", "grade", "variable", "cost"]
    for candidate, grade in answer.survey.purchases((answer.chosen or answer.now).plan):
        variable = answer.survey.model.variable_names[candidate.variable]
        yield [candidate.name, grade.name, variable, grade.cost]


def _quantities(answer: Answer) -> Iterator[Row]:
    yield ["quantity", "unit", "value", "now_percent", "sigma", "percent", "simulated_percent"]
    survey, chosen = answer.survey, answer.chosen
    check = answer.checks.get(chosen.plan) if chosen else None
    for place, index in enumerate(survey.quantities):
        variable = survey.model.variables[index]
        yield [
            *(variable.name, variable.unit, survey.at.point[index]),
            100 * answer.now.relative[place],
            *((chosen.sigma[place], 100 * chosen.relative[place]) if chosen else ("", "")),
            100 * check.relative[place] if check else "",
        ]


def _additions(answer: Answer) -> Iterator[Row]:
    names = answer.survey.request.quantity_names
    yield ["sensor", "cost", "worst_percent", "checks", *(f"percent {name}" for name in names)]
    for each in answer.additions:
        grade, relative = each.grade, 100 * each.after.relative
        yield [grade.sensor.name, grade.cost, relative.max(), ", ".join(each.checked), *relative]


def _draw_front(answer: Answer, path: Path) -> None:
    goal, chosen = answer.goal, answer.chosen
    costs = [plan.cost for plan in answer.front]
    worsts = [100 * plan.worst for plan in answer.front]
    simulated = [100 * _simulated_worst(answer, plan) for plan in answer.front]
    with plot_file(path) as figure:
        axes = figure.subplots()
        axes.set(xlabel="Cost", ylabel="Worst relative uncertainty, %")
        axes.xaxis.set_major_formatter("{x:,.10g}")
        if not answer.front:
            axes.set(title="No plan keeps the rules", xticks=[], yticks=[])
            return
        axes.set_title(
            f"What precision costs: the {'exact' if answer.is_exact else 'best found'} front"
        )
        axes.step(
            costs, worsts, "o-", where="post", color=BLUE, ms=4, label="best plan for the cost"
        )
        if answer.survey.installed.any() and math.isfinite(answer.now.worst):
            axes.plot(0, 100 * answer.now.worst, "s", color=GREY, label="as installed")
        if answer.checks:
            axes.plot(costs, simulated, "x", color=RED, label="by full reconciliation")
        if chosen:
            label = f"chosen: {percent(chosen.worst)} for {money(chosen.cost)}"
            axes.plot(
                chosen.cost,
                100 * chosen.worst,
                "o",
                ms=11,
                mfc="none",
                mew=2,
                c=ORANGE,
                label=label,
            )
        if goal.precision is not None:
            axes.axhline(100 * goal.precision, color=GREEN, ls="--", lw=1, label="precision asked")
        if goal.budget is not None:
            axes.axvline(goal.budget, color=GREEN, ls=":", lw=1.2, label="budget")
        if worsts[0] > _WIDE_RANGE * worsts[-1] > 0:
            axes.set_yscale("log")
            plain_log_axis(axes.yaxis)
        else:
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        figure.legend(loc="outside lower center", ncols=3)
