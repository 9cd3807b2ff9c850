"""A study's results as tables, for the terminal and for CSV files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from opcua_rdr.offline.result_rows import text_cell
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.stages import Study
from opcua_rdr.records import Status

Cell = str | int | float | Figure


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
        "faults": _faults(study),
        "sensors": _sensors(study),
    }
    return {name: Table(name, each) for name, each in rows.items() if each}


def _windows(study: Study) -> list[dict[str, Cell]]:
    return [
        {
            "window": window,
            "mse": scores.mse,
            "false_alarms_per_1000": scores.false_alarms(1000),
            "unknown": scores.unknown,
        }
        for window, scores in study.windows.items()
    ]


def _estimators(study: Study) -> list[dict[str, Cell]]:
    return [
        {
            "errors": errors.kind,
            "method": method,
            "mse": scores.mse,
            "power": scores.power,
            "type_i_per_trial": scores.type_i,
            "selectivity": scores.selectivity,
            "unsolved": scores.unsolved,
        }
        for errors, by_method in study.methods.items()
        for method, scores in by_method.items()
    ]


def _faults(study: Study) -> list[dict[str, Cell]]:
    scores = study.faults
    if scores is None:
        return []
    return [
        {
            "fault": str(kind or "all"),
            "count": len(scores.episodes(kind)),
            "noticed": scores.noticed(kind),
            "detected": scores.detected(kind),
            "classified": scores.classified(kind),
            "delay": scores.delay(kind),
            "false_alarms_per_1000": Figure() if kind else scores.false_alarms(1000),
            "mse": Figure() if kind else scores.mse,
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
            yield from zip((column, f"{column}_low", f"{column}_high"), map(_number, cell), strict=True)
        else:
            yield column, text_cell(cell) if isinstance(cell, str) else _number(cell)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"
