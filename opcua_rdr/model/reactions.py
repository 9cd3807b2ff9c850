"""What the reactions in a reactor form, and the heat that they release."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from opcua_rdr.model.expression import Expression, number
from opcua_rdr.model.flowsheet_schema import ReactionTable
from opcua_rdr.model.operation import Operation, Streams, components_in, flow_of
from opcua_rdr.model.streams import check_component

_MASS_TOLERANCE = 1e-3  # what the rounding of molar masses can explain


def react(
    operation: Operation, reactions: Sequence[ReactionTable], inlets: Streams, outlets: Streams
) -> tuple[Mapping[str, Expression], Expression]:
    """Give each reaction an extent. Returns kg/h formed by component, and kW released."""
    formed: dict[str, Expression] = defaultdict(Expression)
    released = number(0.0)
    for count, reaction in enumerate(reactions, 1):
        suffix = str(count) if len(reactions) > 1 else ""
        extent = operation.add_variable(f"extent{suffix}", "kmol/h")
        masses = _masses(operation, reaction)
        for component, mass in masses.items():
            formed[component] += extent * mass
        released -= extent * reaction.heat * (1000 / 3600)  # kmol/h times kJ/mol
        if reaction.conversion is not None:
            key = next(iter(reaction.reactants))
            _check_conversion(operation, key, len(reactions), inlets, outlets)
            converted = operation.share("conversion", reaction.conversion) * flow_of(key, inlets)
            operation.add_flow_equation(f"conversion{suffix}", converted + extent * masses[key])
    _check_carried(operation, reactions, inlets, outlets)
    return formed, released


def _masses(operation: Operation, reaction: ReactionTable) -> dict[str, float]:
    """The kg of each component that a kmol of reaction forms; negative for the reactants."""
    if both := reaction.reactants.keys() & reaction.products.keys():
        raise operation.error(f'"{min(both)}" is a reactant and a product. Give its net amount.')
    used, made = (
        {name: moles * _molar_mass(operation, name) for name, moles in side.items()}
        for side in (reaction.reactants, reaction.products)
    )
    mass_used, mass_made = sum(used.values()), sum(made.values())
    if abs(mass_made - mass_used) > _MASS_TOLERANCE * mass_used:
        raise operation.error(
            f"a reaction turns {mass_used:g} kg into {mass_made:g} kg. "
            "Check its coefficients and the molar masses."
        )
    # Scaled so that mass is conserved exactly, as the balance of total mass demands.
    products = {name: mass * mass_used / mass_made for name, mass in made.items()}
    return {name: -mass for name, mass in used.items()} | products


def _molar_mass(operation: Operation, name: str) -> float:
    flowsheet = operation.flowsheet
    check_component(flowsheet.draft, operation.place, name, flowsheet.components)
    if (molar_mass := flowsheet.components[name].molar_mass) is None:
        raise flowsheet.draft.error(
            f"components.{name}", f'it reacts in "{operation.name}". Add `molar_mass`, in kg/kmol.'
        )
    return molar_mass


def _check_conversion(
    operation: Operation, key: str, reaction_count: int, inlets: Streams, outlets: Streams
) -> None:
    if key not in components_in(inlets):
        raise operation.error(
            f'a conversion is that of the first reactant, but "{key}" is in no inlet. '
            "List first a reactant that is fed."
        )
    if reaction_count == 1 and key not in components_in(outlets):
        raise operation.error(
            f'"{key}" is in no outlet, so all of it reacts. Remove `conversion`, or add "{key}" '
            "to an outlet."
        )


def _check_carried(
    operation: Operation, reactions: Sequence[ReactionTable], inlets: Streams, outlets: Streams
) -> None:
    """A reactant with no supply, or a product with no way out, would stop its reaction."""
    used = {name for reaction in reactions for name in reaction.reactants}
    made = {name for reaction in reactions for name in reaction.products}
    if missing := used - made - components_in(inlets).keys():
        raise operation.error(f'"{min(missing)}" reacts but is in no inlet. Add it to one.')
    if missing := made - used - components_in(outlets).keys():
        raise operation.error(f'"{min(missing)}" is formed but is in no outlet. Add it to one.')
