"""The tree of nodes that a model gives. Its ids are a promise: see docs/outputs.md."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

from asyncua import ua

from opcua_rdr import InputError, Model
from opcua_rdr.outputs import Command, Health
from rdr_plugins.server import fields, nodes
from rdr_plugins.server.fields import DeviceHealth, Field, Tag, Type
from rdr_plugins.server.live import Live
from rdr_plugins.server.nodes import Ids, Node, Past, constant
from rdr_plugins.server.units import engineering_units

PLANT = "_Plant"
SERVICE = "_Service"
BALANCES = "_Balances"
# Each method's name, with the command that it gives.
COMMANDS: dict[str, Command] = {
    "Exclude": "exclude",
    "Include": "include",
    "MarkRepaired": "repaired",
}

_FOLDER_SIZE = 100
_HEALTH_NAMES = ua.DataValue(ua.Variant([ua.LocalizedText(state.name) for state in DeviceHealth]))
_SENSOR_ARGUMENT = ua.DataValue(
    ua.Variant([ua.Argument("Sensor", ua.NodeId(Ids.String), ua.ValueRank.Scalar)])
)


def lay_out(model: Model, live: Live, health: Callable[[], Health]) -> Node:
    """The plant's node, with all others below it."""
    folders = (
        _folder("_Variables", list(_variables(model, live))),
        _folder("_Sensors", list(_other_sensors(model, live))),
        _folder(BALANCES, list(_balances(model, live))),
    )
    children = [
        *_values(PLANT, fields.PLANT_FIELDS, live, None),
        _service(live, health),
        *(folder for folder in folders if folder.children),
    ]
    plant = Node(PLANT, model.name, nodes.OBJECT, children=children)
    _refuse_shared_ids(plant)
    return plant


def _variables(model: Model, live: Live) -> Iterator[Node]:
    for index, sensor in enumerate(model.main_sensors):
        variable = model.variables[index]
        tag, shown = Tag(index, None), list(fields.VARIABLE_FIELDS)
        if sensor is not None:
            tag = Tag(index, sensor, model.sensors[sensor].scale)
            shown.append(fields.HEALTH)
        values = _values(variable.name, shown, live, tag, variable.unit)
        for field, value in zip(shown, values, strict=True):
            if field.stored:
                value.past = Past(variable.name, field.show_stored)
        yield Node(variable.name, variable.name, nodes.OBJECT, variable.description, values)


def _other_sensors(model: Model, live: Live) -> Iterator[Node]:
    """Those that do not share their variable's name, and so its object."""
    for index, sensor in enumerate(model.sensors):
        variable = model.variables[sensor.variable].name
        if sensor.name != variable:
            shown = (*fields.SENSOR_FIELDS, fields.HEALTH)
            values = _values(sensor.name, shown, live, Tag(None, index), sensor.unit)
            yield Node(sensor.name, sensor.name, nodes.OBJECT, f"Measures {variable}", values)


def _balances(model: Model, live: Live) -> Iterator[Node]:
    for balance in model.balances:
        node_id = f"{BALANCES}.{balance.name}"
        values = _values(node_id, fields.BALANCE_FIELDS, live, balance.name, balance.unit)
        yield Node(node_id, balance.name, nodes.OBJECT, children=values)


def _service(live: Live, health: Callable[[], Health]) -> Node:
    def current(name: str, kind: Type, show: Callable[[Health], Any]) -> Node:
        def read() -> ua.DataValue:
            now = datetime.now(UTC)
            return ua.DataValue(ua.Variant(show(health()), kind), ua.StatusCode(), now, now)

        return Node(f"{SERVICE}.{name}", name, nodes.VALUE, data_type=kind.value, read=read)

    children = [
        *_values(SERVICE, fields.STEP_FIELDS, live, lambda: live.steps_shown),
        current("Healthy", Type.Boolean, lambda now: not now.problems),
        current("Problems", Type.String, lambda now: "\n".join(now.problems)),
        current("MissedTicks", Type.UInt32, lambda now: now.missed_ticks % 2**32),
        *map(_method, COMMANDS),
    ]
    return Node(SERVICE, "Service", nodes.OBJECT, children=children)


def _method(name: str) -> Node:
    node_id = f"{SERVICE}.{name}"
    arguments = constant(node_id, "InputArguments", Ids.Argument, _SENSOR_ARGUMENT)
    return Node(node_id, name, nodes.METHOD, "For operators only", [arguments])


def _values(owner: str, shown: Iterable[Field], live: Live, key: Any, unit: str = "") -> list[Node]:
    return [_value(f"{owner}.{field.name}", field, live, key, unit) for field in shown]


def _value(node_id: str, field: Field, live: Live, key: Any, unit: str) -> Node:
    node = Node(node_id, field.name, nodes.VALUE, field.description)
    node.data_type = field.type.value
    node.read = partial(live.read, field, key)
    if field is fields.HEALTH:
        node.kind = nodes.STATE
        node.children = [constant(node_id, "EnumStrings", Ids.LocalizedText, _HEALTH_NAMES)]
    elif unit and field.type is Type.Double:
        node.kind = nodes.ANALOG
        units = engineering_units(unit)
        node.children = [constant(node_id, "EngineeringUnits", Ids.EUInformation, units)]
    return node


def _folder(node_id: str, members: list[Node]) -> Node:
    """A long list is split, so that any client can browse it."""
    if len(members) > _FOLDER_SIZE:
        parts = [members[at : at + _FOLDER_SIZE] for at in range(0, len(members), _FOLDER_SIZE)]
        members = [
            Node(
                f"{node_id}#{number}", f"{part[0].name} to {part[-1].name}", nodes.FOLDER, "", part
            )
            for number, part in enumerate(parts, 1)
        ]
    return Node(node_id, node_id.removeprefix("_"), nodes.FOLDER, children=members)


def _refuse_shared_ids(plant: Node) -> None:
    taken: dict[str, str] = {}
    for node, parent in plant.walk():
        place = node.name if parent is None else f"{parent.name}/{node.name}"
        if node.id in taken:
            raise InputError(
                f'{taken[node.id]} and {place} would both have the node id "{node.id}". '
                "Rename one of them in the model."
            )
        taken[node.id] = place
