"""`[balances]`: the nodes of the flowsheet, some of them tanks."""

import math
from collections import Counter, defaultdict
from collections.abc import Container
from contextlib import suppress

from opcua_rdr.model.draft import Draft
from opcua_rdr.model.expression import Call, Expression
from opcua_rdr.model.plant import Balance, Tank, Variable
from opcua_rdr.model.schema import BalanceTable
from opcua_rdr.model.units import SECONDS, UnitError, conversion, split_rate


def add_balance(draft: Draft, name: str, table: BalanceTable, measured: Container[int]) -> None:
    """The balance takes the unit of its first flow that has one, and converts the others."""
    place = f"balances.{name}"
    _check_balance(draft, place, table)
    inflows = tuple(draft.index(f"{place}.in", flow) for flow in table.inflows)
    outflows = tuple(draft.index(f"{place}.out", flow) for flow in table.outflows)
    unit = next(filter(None, (draft.variables[flow].unit for flow in inflows + outflows)), "")
    terms: dict[int | Call, float] = {
        flow: sign * _coefficient(draft, place, draft.variables[flow], unit)
        for sign, flows in ((1, inflows), (-1, outflows))
        for flow in flows
    }
    tank = None
    if table.inventory:
        inventory = draft.index(f"{place}.inventory", table.inventory)
        if inventory not in measured:
            raise draft.error(
                f"{place}.inventory",
                f'"{table.inventory}" has no sensor. Name the measured level or content.',
            )
        scale = _tank_scale(draft, place, table, draft.variables[inventory].unit, unit)
        accumulation = Variable(f"{name} (accumulation)", unit, guess=0.0, hidden=True)
        tank = Tank(inventory, draft.add_variable(accumulation), scale)
        terms[tank.accumulation] = -1.0
    pressure = draft.index(f"{place}.pressure", table.pressure) if table.pressure else None
    balance = Balance(name, inflows, outflows, None, unit, tank, pressure)
    draft.add_balance(place, balance, Expression(terms), table.sigma or 0.0)


def check_unstated_units(draft: Draft) -> None:
    """A flow with no unit takes that of the flows it is balanced against, so those must agree."""
    if len({variable.unit for variable in draft.variables} - {""}) < 2:
        return
    flows_at = {name: each.inflows + each.outflows for name, (each, _) in draft.balances.items()}
    unstated: dict[int, list[str]] = defaultdict(list)  # by flow, its balances
    for name, flows in flows_at.items():
        for flow in flows:
            if not draft.variables[flow].unit:
                unstated[flow].append(name)
    for start in list(unstated):
        units, pending = set(), [start]
        while pending:
            for name in unstated.pop(pending.pop(), ()):
                reached = flows_at.pop(name, ())
                units |= {draft.variables[flow].unit for flow in reached}
                pending += reached
        _check_one_unit(draft, draft.variables[start].name, sorted(units - {""}))


def _check_one_unit(draft: Draft, name: str, units: list[str]) -> None:
    for other in units[1:]:
        with suppress(UnitError):
            if math.isclose(conversion(other, units[0]).scale, 1):
                continue
        raise draft.error(
            f"variables.{name}",
            f'this has no unit, and is balanced against flows in both "{units[0]}" and "{other}". '
            "Add its `unit`.",
        )


def _check_balance(draft: Draft, place: str, table: BalanceTable) -> None:
    flows = table.inflows + table.outflows
    if not (flows if table.inventory else table.inflows and table.outflows):
        raise draft.error(place, "a balance needs flows both `in` and `out`. Add them.")
    if len(set(flows)) < len(flows):
        repeated = Counter(flows).most_common(1)[0][0]
        raise draft.error(place, f'"{repeated}" is listed twice. List each flow once.')
    if table.inventory in flows:
        raise draft.error(place, f'"{table.inventory}" is both a flow and the inventory. Keep one.')
    if not table.inventory and (table.inventory_factor or table.flows_per):
        raise draft.error(
            place, "`inventory_factor` and `flows_per` describe a tank. Add its `inventory`."
        )


def _coefficient(draft: Draft, place: str, flow: Variable, unit: str) -> float:
    try:
        scale, offset = conversion(flow.unit, unit)
        if offset:
            raise UnitError(f'"{flow.unit}" and "{unit}" start from different zeros')
    except UnitError as error:
        raise draft.error(
            place,
            f'"{flow.name}" cannot be added to the other flows: {error}. Correct the units, or '
            "convert it in [equations], as in mass = density * volume.",
        ) from None
    return scale


def _tank_scale(
    draft: Draft, place: str, table: BalanceTable, inventory_unit: str, flow_unit: str
) -> float:
    """What turns the inventory's change per second into a flow."""
    quantity, seconds = "", SECONDS[table.flows_per or "h"]
    if flow_unit:
        if table.flows_per:
            raise draft.error(
                f"{place}.flows_per", f'the unit "{flow_unit}" says this already. Remove the key.'
            )
        try:
            quantity, seconds = split_rate(flow_unit)
        except UnitError as error:
            raise draft.error(place, f"{error}. Correct the unit of the flows.") from None
    if table.inventory_factor:
        return table.inventory_factor * seconds
    try:
        if inventory_unit in ("%", "m", "cm", "mm", "ft", "in"):
            raise UnitError(f'a level in "{inventory_unit}" is not a quantity')
        return conversion(inventory_unit, quantity).scale * seconds
    except UnitError as error:
        held = f", in {quantity}," if quantity else ""
        raise draft.error(
            f"{place}.inventory",
            f"{error}. Add `inventory_factor`: how much the tank holds"
            f'{held} for each "{inventory_unit}" '
            f'of "{table.inventory}".',
        ) from None
