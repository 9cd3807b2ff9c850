"""`[sensors]` and `[[correlations]]`."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.plant import Correlation, Laboratory, Sensor, Totalizer
from opcua_rdr.model.schema import CorrelationTable, SensorTable
from opcua_rdr.model.units import SECONDS, Conversion, UnitError, conversion, split_rate
from opcua_rdr.model.variables import check_name

MAX_CORRELATED = 1000  # sensors that correlations join into one group


def make_sensor(draft: Draft, name: str, table: SensorTable) -> Sensor:
    place = f"sensors.{name}"
    _check_sensor(draft, place, name, table)
    index = draft.indices[table.variable or name]
    variable = draft.variables[index]
    try:
        scale, offset = _conversion(table, variable.unit)
    except UnitError as error:
        raise draft.error(
            f"{place}.unit",
            f'{error}, so this sensor cannot measure "{variable.name}". Correct the units, or '
            "give the sensor a variable of its own and relate the two in [equations].",
        ) from None
    # A totalizer's errors are those of the flow, and so are in the variable's unit already.
    error_scale = 1.0 if table.totalizer else scale
    return Sensor(
        name=name,
        variable=index,
        sigma=error_scale * (table.floor or table.sigma.absolute),
        sigma_share=table.sigma.share,
        systematic=error_scale * table.systematic.absolute,
        systematic_share=table.systematic.share,
        autocorrelation=table.autocorrelation,
        mode=table.mode,
        unit=table.unit or ("" if table.totalizer else variable.unit),
        scale=scale,
        offset=offset,
        laboratory=Laboratory(**dict(table.laboratory)) if table.laboratory else None,
        totalizer=Totalizer(table.totalizer.rollover) if table.totalizer else None,
        node=table.node,
        source=table.source,
        max_age=table.max_age,
    )


def _check_sensor(draft: Draft, place: str, name: str, table: SensorTable) -> None:
    check_name(draft, place, name)
    if table.variable not in (None, name) and name in draft.indices:
        raise draft.error(
            place,
            f'this sensor measures "{table.variable}", but another variable is called "{name}". '
            "Rename one of them.",
        )
    if table.floor and not table.sigma.share:
        raise draft.error(
            f"{place}.floor", 'only a sigma such as "2%" has a floor. Remove one of the two.'
        )
    if table.laboratory and table.totalizer:
        raise draft.error(place, "a laboratory result cannot be a totalizer. Remove one key.")


def _conversion(table: SensorTable, variable_unit: str) -> Conversion:
    if not table.totalizer:
        return conversion(table.unit, variable_unit)
    quantity, seconds = split_rate(variable_unit) if variable_unit else ("", SECONDS["h"])
    return Conversion(conversion(table.unit, quantity).scale * seconds)


def make_correlations(
    draft: Draft, tables: Sequence[CorrelationTable], names: Sequence[str]
) -> tuple[Correlation, ...]:
    indices = {name: index for index, name in enumerate(names)}
    by_pair: dict[frozenset[str], Correlation] = {}
    for number, table in enumerate(tables, 1):
        place = f"correlations, entry {number}"
        for name in table.sensors:
            if name not in indices:
                raise draft.error(place, f'"{name}" is not a sensor. {did_you_mean(name, names)}')
        first, second = table.sensors
        if first == second:
            raise draft.error(place, f'"{first}" is named twice. Name two different sensors.')
        pair = frozenset(table.sensors)
        if pair in by_pair:
            raise draft.error(place, f'"{first}" and "{second}" have an entry already. Keep one.')
        by_pair[pair] = Correlation((indices[first], indices[second]), table.coefficient)
    correlations = tuple(by_pair.values())
    if correlations:
        _check_positive_definite(draft, correlations, names)
    return correlations


def _check_positive_definite(
    draft: Draft, correlations: Sequence[Correlation], names: Sequence[str]
) -> None:
    pairs = np.array([each.sensors for each in correlations])
    coefficients = [each.coefficient for each in correlations]
    half = sparse.csr_array((coefficients, tuple(pairs.T)), shape=(len(names), len(names)))
    matrix = half + half.T
    _, groups = connected_components(matrix, directed=False)
    # Two sensors alone are always possible, since their coefficient lies between -1 and 1.
    for group in np.flatnonzero(np.bincount(groups) > 2):
        members = np.flatnonzero(groups == group)
        shown = ", ".join(names[each] for each in members[:8]) + ", ..." * (len(members) > 8)
        if len(members) > MAX_CORRELATED:
            raise draft.error(
                "correlations",
                f"more than {MAX_CORRELATED} sensors are joined ({shown}). Drop the weak links.",
            )
        if np.linalg.eigvalsh(matrix[members][:, members].toarray())[0] < 1e-9 - 1:
            raise draft.error(
                "correlations",
                f"those among {shown} cannot all be true: their matrix is not positive definite. "
                "Make the coefficients smaller, or add the pairs that are missing.",
            )
