"""`[operations]`: each kind of unit operation, expanded to its equations."""

from collections.abc import Callable
from typing import Any

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.expression import Expression, call
from opcua_rdr.model.flowsheet_schema import (
    ExchangerTable,
    HeaterTable,
    MixerTable,
    ReactorTable,
    SeparatorTable,
    SplitterTable,
)
from opcua_rdr.model.operation import Flowsheet, Operation, flow_of, have_temperatures
from opcua_rdr.model.reactions import react
from opcua_rdr.model.schema import ModelFile
from opcua_rdr.model.settings import Table, read_table
from opcua_rdr.model.streams import add_stream, read_measures


def add_flowsheet(draft: Draft, file: ModelFile) -> None:
    measures = read_measures(draft, file.stream_units)
    streams = {
        name: add_stream(draft, name, table, file.components, measures)
        for name, table in file.streams.items()
    }
    flowsheet = Flowsheet(draft, file.components, measures, streams, ends={})
    for name, keys in file.operations.items():
        _expand(Operation(flowsheet, name), dict(keys))


def _expand(operation: Operation, keys: dict[str, Any]) -> None:
    kind = str(keys.pop("type", ""))
    if kind not in _KINDS:
        problem = f'"{kind}" is not a type of operation' if kind else "`type` is missing"
        raise operation.error(f"{problem}. {did_you_mean(kind, _KINDS)}")
    schema, write = _KINDS[kind]
    write(operation, read_table(schema, keys, operation.flowsheet.draft.file, operation.place))


def check_references(draft: Draft, file: ModelFile) -> None:
    """A slip such as "S1.flwo" would otherwise pass as a new variable that nothing checks."""
    named = {f"sensors.{name}": table.variable or name for name, table in file.sensors.items()}
    named |= {f"variables.{name}": name for name in file.variables}
    for place, name in named.items():
        owner = name.rpartition(".")[0]
        is_known = name in draft.provided or name in draft.used
        if not is_known and (owner in file.streams or owner in file.operations):
            own = sorted(each for each in draft.provided if each.startswith(f"{owner}."))
            raise draft.error(
                place,
                f'"{owner}" has no variable "{name}". It has {", ".join(own) or "none"}. Correct '
                "the name, or give a stream a typical value for what it lacks.",
            )


def _mixer(operation: Operation, table: MixerTable) -> None:
    inlets, outlets = operation.connect(table.inlets, table.outlets)
    operation.balance_components(inlets, outlets)
    if table.duty is not None or have_temperatures(inlets, outlets):
        operation.balance_energy(inlets, outlets, operation.duty(table.duty or 0.0))


def _splitter(operation: Operation, table: SplitterTable) -> None:
    [inlet], outlets = operation.connect(table.inlets, table.outlets)
    for outlet in outlets:
        operation.keep_composition(inlet, outlet)
        if inlet.temperature is not None and outlet.temperature is not None:
            operation.add_equation(f"{outlet.name}.T", inlet.temperature - outlet.temperature)


def _heater(operation: Operation, table: HeaterTable) -> None:
    inlets, outlets = operation.connect(table.inlets, table.outlets)
    operation.keep_composition(*inlets, *outlets)
    operation.balance_energy(inlets, outlets, operation.duty(table.duty))


def _exchanger(operation: Operation, table: ExchangerTable) -> None:
    duty = operation.duty(None)
    temperatures: list[Expression] = []
    for side, (inlet, outlet), heat in (("hot", table.hot, -duty), ("cold", table.cold, duty)):
        inlets, outlets = operation.connect([inlet], [outlet], side)
        operation.keep_composition(*inlets, *outlets)
        operation.balance_energy(inlets, outlets, heat, part=f"{side}.energy")
        temperatures += map(operation.temperature, (*inlets, *outlets))
    if table.ua is not None:
        hot_in, hot_out, cold_in, cold_out = temperatures
        difference = call("lmtd", hot_in - cold_out, hot_out - cold_in)  # in counterflow
        ua = operation.parameter("ua", table.ua)
        if ua.is_constant and ua.constant <= 0:
            raise operation.error("`ua` must be above 0. Correct it.")
        operation.add_equation("transfer", ua * difference - duty)


def _separator(operation: Operation, table: SeparatorTable) -> None:
    inlets, outlets = operation.connect(table.inlets, table.outlets)
    operation.balance_components(inlets, outlets)
    first, *others = outlets
    for component, recovery in table.recovery.items():
        if component not in first.fractions or flow_of(component, others).is_constant:
            raise operation.error(
                f'a recovery of "{component}" needs it in the first outlet, "{first.name}", and '
                "in another. Correct the name or the streams' `components`."
            )
        share = operation.share(f"recovery.{component}", recovery)
        residual = share * flow_of(component, inlets) - flow_of(component, [first])
        operation.add_flow_equation(f"{component}.recovery", residual)
    if table.same_temperature:
        for outlet in others:
            difference = operation.temperature(first) - operation.temperature(outlet)
            operation.add_equation(f"{outlet.name}.T", difference)
    if table.duty is not None or have_temperatures(inlets, outlets):
        operation.balance_energy(inlets, outlets, operation.duty(table.duty))


def _reactor(operation: Operation, table: ReactorTable) -> None:
    inlets, outlets = operation.connect(table.inlets, table.outlets)
    formed, released = react(operation, table.reactions, inlets, outlets)
    operation.balance_components(inlets, outlets, formed)
    if table.duty is not None or have_temperatures(inlets, outlets):
        operation.balance_energy(inlets, outlets, operation.duty(table.duty), released)


_KINDS: dict[str, tuple[type[Table], Callable[[Operation, Any], None]]] = {
    "mixer": (MixerTable, _mixer),
    "splitter": (SplitterTable, _splitter),
    "heater": (HeaterTable, _heater),
    "exchanger": (ExchangerTable, _exchanger),
    "separator": (SeparatorTable, _separator),
    "reactor": (ReactorTable, _reactor),
}
