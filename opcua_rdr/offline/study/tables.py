"""A study's results as tables, for the terminal and for CSV files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from opcua_rdr.offline.result_rows import text_cell
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.stages import Study
from opcua_rdr.offline.study.trials import TrialScores
from opcua_rdr.records import Status

Cell = str | int | float | Figure

ALL_GROSS = "all-gross"  # the trials of every kind of gross error together


@dataclass(frozen=True, slots=True)
class Table:
    """Each row maps the same column names to cells. A number that is not known is NaN."""

    name: str
    rows: Sequence[dict[str, Cell]]

    def write(self, folder: Path) -> None:
        """A figure takes three columns: its own, `_low` and `_high`."""
        flat = [dict(_flatten(row)) for row in self.rows]
        lines = [",".join(flat[0]), *(",".join(row.values()) for row in flat)]
        (folder / f"{self.name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def tabulate(study: Study) -> dict[str, Table]:
    rows = {
        "windows": _windows(study),
        "estimators": _estimators(study),
        "finalists": _finalists(study),
        "faults": _faults(study),
        "sensors": _sensors(study),
    }
    return {name: Table(name, each) for name, each in rows.items() if each}


def _windows(study: Study) -> list[dict[str, Cell]]:
    return [
        {
            "window": window,
            "mse": scores.mse,
            "steady_mse": scores.steady_mse,
            "false_alarms_per_1000": scores.false_alarms(1000),
            "unknown": scores.unknown,
        }
        for window, scores in study.windows.items()
    ]


def _estimators(study: Study) -> list[dict[str, Cell]]:
    by_kind: dict[str, dict[str, TrialScores]] = {e.kind: by for e, by in study.methods.items()}
    gross = [by_method for kind, by_method in by_kind.items() if kind != "clean"]
    by_kind[ALL_GROSS] = {
        method: TrialScores.pooled(by_method[method] for by_method in gross)
        for method in study.plan.methods
    }
    return [
        {
            "errors": kind,
            "method": method,
            "trials": len(scores.squared_errors),
            "mse": scores.mse,
            "power": scores.power,
            "type_i_per_trial": scores.type_i,
            "selectivity": scores.selectivity,
            "unsolved": scores.unsolved,
        }
        for kind, by_method in by_kind.items()
        for method, scores in by_method.items()
    ]


def _finalists(study: Study) -> list[dict[str, Cell]]:
    return [
        {
            "method": method,
            "mse": scores.mse,
            "detected": scores.detected(),
            "false_alarms_per_1000": scores.false_alarms(1000),
            "unknown": scores.unknown,
        }
        for method, scores in study.finalists.items()
    ]


def _faults(study: Study) -> list[dict[str, Cell]]:
    scores = study.finalists[study.method.setting]
    if not scores.episodes():
        return []
    return [
        {
            "fault": str(kind or "all"),
            "count": len(scores.episodes(kind)),
            "noticed": scores.noticed(kind),
            "detected": scores.detected(kind),
            "classified": scores.classified(kind),
            "delay": scores.delay(kind),
        }
        for kind in (Status.BIAS, Status.DRIFT, None)
    ]


def _sensors(study: Study) -> list[dict[str, Cell]]:
    rows: list[dict[str, Cell]] = []
    for index in sorted({*study.standing, *study.sudden}):
        sensor, sigma = study.plan.model.sensors[index], float(study.sigma[index])
        sudden = study.sudden.get(index)
        size = sudden.size if sudden else Figure()
        standing = study.standing.get(index, math.nan)
        rows.append(
            {
                "sensor": sensor.name,
                "unit": f"{sensor.unit} per second".strip() if sensor.totalizer else sensor.unit,
                "sudden_sigmas": size,
                "sudden_bias": size.value * sigma,
                "reported_as": str((sudden and sudden.reported_as) or ""),
                "standing_sigmas": standing,
                "standing_bias": standing * sigma,
            }
        )
    return rows


def _flatten(row: dict[str, Cell]) -> Iterator[tuple[str, str]]:
    for column, cell in row.items():
        if isinstance(cell, Figure):
            yield from zip(
                (column, f"{column}_low", f"{column}_high"), map(_number, cell), strict=True
            )
        else:
            yield column, text_cell(cell) if isinstance(cell, str) else _number(cell)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"
