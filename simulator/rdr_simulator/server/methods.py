"""The OPC UA methods that inject and clear faults at run time."""

from collections.abc import Callable
from typing import Any

import structlog
from asyncua import Node, ua

from opcua_rdr.errors import InputError
from opcua_rdr.model.settings import read_table
from rdr_simulator import injections
from rdr_simulator.injections import Injection
from rdr_simulator.simulation import Simulation

_METHODS: dict[type[Injection], tuple[str, ...]] = {
    injections.Outliers: ("sensor", "size", "rate", "lasts"),
    injections.Bias: ("sensor", "size", "lasts"),
    injections.Drift: ("sensor", "slope", "lasts"),
    injections.Freeze: ("sensor", "lasts", "noisy"),
    injections.Dropout: ("sensor", "lasts"),
    injections.Autocorrelation: ("sensor", "coefficient", "lasts"),
    injections.Throughput: ("factor", "over"),
    injections.Leak: ("balance", "share", "lasts"),
}

_TEXT, _NUMBER, _COUNT = ua.ObjectIds.String, ua.ObjectIds.Double, ua.ObjectIds.UInt32
_ARGUMENTS = {
    "sensor": (_TEXT, "The sensor's name in the model"),
    "balance": (_TEXT, "The balance's name in the model"),
    "name": (_TEXT, "A sensor or a balance; empty for all"),
    "size": (_NUMBER, "The error, in sigmas"),
    "slope": (_NUMBER, "Sigmas per sample"),
    "rate": (_NUMBER, "The chance that a reading is hit, up to 1"),
    "coefficient": (_NUMBER, "At lag one, between -1 and 1"),
    "factor": (_NUMBER, "Times the nominal flows, up to 2"),
    "share": (_NUMBER, "Of the balance's inflow, up to 0.5"),
    "over": (_COUNT, "The ramp's length in samples; 0 for a step"),
    "lasts": (_COUNT, "In samples; 0 until cleared"),
    "noisy": (ua.ObjectIds.Boolean, "Whether the frozen reading keeps its noise"),
}
_NOT_GIVEN = {"sensor": "", "name": "", "lasts": 0}

Action = Callable[[dict[str, Any]], None]


async def add_methods(parent: Node, simulation: Simulation) -> None:
    def injector(kind: type[Injection]) -> Action:
        return lambda given: simulation.inject(read_table(kind, given, kind.__name__))

    def clear(given: dict[str, Any]) -> None:
        name = given.get("name")
        simulation.clear(None if name is None else str(name))

    for kind, keys in _METHODS.items():
        await _add_method(parent, kind.__name__, keys, injector(kind))
    await _add_method(parent, "Clear", ("name",), clear)


async def _add_method(parent: Node, name: str, keys: tuple[str, ...], act: Action) -> None:
    async def call(_parent: ua.NodeId, *arguments: ua.Variant) -> ua.CallMethodResult:
        if len(arguments) > len(keys):
            return ua.CallMethodResult(ua.StatusCode(ua.StatusCodes.BadTooManyArguments))
        values = zip(keys, (argument.Value for argument in arguments), strict=False)
        try:
            act({key: value for key, value in values if value not in (None, _NOT_GIVEN.get(key))})
        except InputError as error:
            # A status code cannot say which name was wrong, so the terminal does.
            structlog.get_logger().warning("method refused", method=name, reason=str(error))
            return ua.CallMethodResult(ua.StatusCode(ua.StatusCodes.BadInvalidArgument))
        return ua.CallMethodResult()

    namespace = parent.nodeid.NamespaceIndex
    node_id = ua.NodeId(f"Simulator.{name}", namespace)
    inputs = [_argument(key) for key in keys]
    await parent.add_method(node_id, ua.QualifiedName(name, namespace), call, inputs, [])


def _argument(key: str) -> ua.Argument:
    data_type, meaning = _ARGUMENTS[key]
    return ua.Argument(
        Name=key,
        DataType=ua.NodeId(data_type),
        ValueRank=ua.ValueRank.Scalar,
        Description=ua.LocalizedText(meaning),
    )
