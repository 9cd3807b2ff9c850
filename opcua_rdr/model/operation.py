"""The balances from which every kind of unit operation is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.expression import Expression, number, total, variable
from opcua_rdr.model.flowsheet_schema import ComponentTable
from opcua_rdr.model.parser import ExpressionError, parse_expression
from opcua_rdr.model.plant import Balance, Variable
from opcua_rdr.model.streams import Measures, Stream, enthalpy_flow
from opcua_rdr.model.variables import provide_variable

Streams = Sequence[Stream]


@dataclass(frozen=True)
class Flowsheet:
    draft: Draft
    components: Mapping[str, ComponentTable]
    measures: Measures
    streams: Mapping[str, Stream]
    ends: dict[tuple[str, str], str]  # by stream and "enters" or "leaves", the operation


class Operation:
    """Writes one operation's variables and equations, each named `<operation>.<part>`."""

    def __init__(self, flowsheet: Flowsheet, name: str) -> None:
        self.flowsheet = flowsheet
        self.name = name
        self.place = f"operations.{name}"
        self._draft = flowsheet.draft

    def error(self, message: str) -> InputError:
        return self._draft.error(self.place, message)

    def add_variable(self, part: str, unit: str) -> Expression:
        new = Variable(f"{self.name}.{part}", unit)
        return variable(provide_variable(self._draft, self.place, new))

    def add_equation(self, part: str, residual: Expression) -> None:
        self._draft.add_row(self.place, f"{self.name}.{part}", residual)

    def add_flow_equation(self, part: str, residual: Expression) -> None:
        """Takes kg/h, and writes the unit of the flows, in which an imbalance is reported."""
        self.add_equation(part, residual / self.flowsheet.measures.flow.to_default.scale)

    def parameter(self, key: str, value: float | str) -> Expression:
        if not isinstance(value, str):
            return number(value)
        place = f"{self.place}.{key}"
        try:
            return parse_expression(value, partial(self._draft.lookup, place))
        except ExpressionError as error:
            raise self._draft.error(place, str(error)) from None

    def share(self, key: str, value: float | str) -> Expression:
        share = self.parameter(key, value)
        if share.is_constant and not 0 < share.constant < 1:
            raise self.error(
                f"{key} must lie between 0 and 1, as 0.97 does for 97%. For all or none, remove "
                "it and list the component only in the streams that carry it."
            )
        return share

    def connect(
        self, inlet_names: Sequence[str], outlet_names: Sequence[str], side: str = ""
    ) -> tuple[Streams, Streams]:
        """Join the streams by a balance of their total mass, and return them."""
        if both := set(inlet_names) & set(outlet_names):
            raise self.error(f'"{min(both)}" both enters and leaves. Give each end its own stream.')
        inlets = [self._attach(name, "enters") for name in inlet_names]
        outlets = [self._attach(name, "leaves") for name in outlet_names]
        inflows = tuple(stream.flow_index for stream in inlets)
        outflows = tuple(stream.flow_index for stream in outlets)
        name = f"{self.name}.{side}" if side else self.name
        residual = total(map(variable, inflows)) - total(map(variable, outflows))
        balance = Balance(name, inflows, outflows, None, self.flowsheet.measures.flow.unit)
        self._draft.add_balance(self.place, balance, residual)
        return inlets, outlets

    def keep_composition(self, inlet: Stream, outlet: Stream) -> None:
        """Equal fractions are linear and, unlike component balances, still hold at zero flow."""
        if inlet.fractions.keys() != outlet.fractions.keys():
            raise self.error(
                f'"{inlet.name}" and "{outlet.name}" have the same composition. '
                "List the same components in both."
            )
        # The sums of the fractions imply the first.
        for component in list(inlet.fractions)[1:]:
            difference = inlet.fractions[component] - outlet.fractions[component]
            self.add_equation(f"{outlet.name}.{component}", difference)

    def balance_components(
        self, inlets: Streams, outlets: Streams, formed: Mapping[str, Expression] | None = None
    ) -> None:
        """`formed` is what reactions make of each component, in kg/h."""
        formed = formed or {}
        streams = [*inlets, *outlets]
        if not any(stream.fractions for stream in streams):
            return
        if unknown := [stream.name for stream in streams if not stream.fractions]:
            raise self.error(f'"{unknown[0]}" has no `components`, but others here do. Add them.')
        entering, leaving = components_in(inlets), components_in(outlets)
        for component in sorted(entering.keys() ^ leaving.keys()):
            if component not in formed:
                where = "enters but is in no outlet" if component in entering else "is in no inlet"
                raise self.error(f'"{component}" {where}. Correct the streams\' `components`.')
        # The total mass and the sums of the fractions imply the first.
        for component in list(entering | leaving)[1:]:
            change = flow_of(component, inlets) - flow_of(component, outlets)
            self.add_flow_equation(component, change + formed.get(component, 0.0))

    def duty(self, given: float | str | None) -> Expression:
        """The heat put in, in the unit of duties: as given, or else a new variable."""
        if given is None:
            return self.add_variable("duty", self.flowsheet.measures.duty.unit)
        return self.parameter("duty", given)

    def balance_energy(
        self,
        inlets: Streams,
        outlets: Streams,
        duty: Expression,
        released: Expression | float = 0.0,
        part: str = "energy",
    ) -> None:
        """`released` is the heat from reactions, in kW."""
        gain = self._enthalpy_flow(inlets) - self._enthalpy_flow(outlets) + released
        self.add_equation(part, gain / self.flowsheet.measures.duty.to_default.scale + duty)

    def temperature(self, stream: Stream) -> Expression:
        if stream.temperature is None:
            raise self.error(f'this needs the temperature of "{stream.name}". Add `temperature`.')
        return stream.temperature

    def _enthalpy_flow(self, streams: Streams) -> Expression:
        components = self.flowsheet.components
        return total(
            enthalpy_flow(self._draft, stream, self.temperature(stream), components)
            for stream in streams
        )

    def _attach(self, name: str, way: str) -> Stream:
        streams, ends = self.flowsheet.streams, self.flowsheet.ends
        if name not in streams:
            raise self.error(f'"{name}" is not in [streams]. {did_you_mean(name, streams)}')
        if (name, way) in ends:
            raise self.error(
                f'"{name}" already {way} "{ends[name, way]}". A stream has one start and one '
                "end: use a splitter or a mixer."
            )
        ends[name, way] = self.name
        return streams[name]


def components_in(streams: Streams) -> dict[str, None]:
    """As an ordered set."""
    return dict.fromkeys(component for stream in streams for component in stream.fractions)


def flow_of(component: str, streams: Streams) -> Expression:
    return total(stream.flow * stream.fractions.get(component, 0.0) for stream in streams)


def have_temperatures(inlets: Streams, outlets: Streams) -> bool:
    return all(stream.temperature is not None for stream in (*inlets, *outlets))
