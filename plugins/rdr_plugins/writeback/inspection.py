"""Finding out what the server's tags can take, and creating those that it lacks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from asyncua import ua

from opcua_rdr.outputs import Connection, NodeAddress
from rdr_plugins.writeback.contents import ALLOWED_TYPES, USUAL_TYPES, as_variant, blank_of
from rdr_plugins.writeback.settings import Target

_READ_WRITE = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.CurrentWrite.mask
_LAST_PLAIN_TYPE = ua.ObjectIds.LocalizedText  # up to here, a DataType's id is its VariantType
_ANY_NUMBER = (ua.NodeId(ua.ObjectIds.BaseDataType), ua.NodeId(ua.ObjectIds.Number))


@dataclass(frozen=True, slots=True)
class Findings:
    types: dict[Target, ua.VariantType] = field(default_factory=dict)  # of the usable targets
    reasons: dict[Target, str] = field(default_factory=dict)  # why the others are not
    absent: list[Target] = field(default_factory=list)  # those that could be created


async def inspect(
    connection: Connection, targets: Sequence[Target], unknown: float | None
) -> Findings:
    """Judge each target by its attributes. Nothing is written."""
    addresses = [target.address for target in targets]
    data_types = await connection.read(addresses, ua.AttributeIds.DataType)
    levels = await connection.read(addresses, ua.AttributeIds.UserAccessLevel)
    values = await connection.read(addresses)
    findings = Findings()
    for target, data_type, level, value in zip(targets, data_types, levels, values, strict=True):
        if data_type.Value.Value is None:
            findings.reasons[target] = connection.explain(target.address, data_type.StatusCode)
            is_unknown = data_type.StatusCode.name == "BadNodeIdUnknown"
            if is_unknown and target.address.resolve(connection.namespaces) is not None:
                findings.absent.append(target)
            continue
        kind = _variant_type(target, data_type.Value.Value, value.Value)
        if reason := _objection(target, kind, level.Value.Value, unknown):
            findings.reasons[target] = reason
        else:
            findings.types[target] = kind
    return findings


async def create(
    connection: Connection, targets: Sequence[Target], parent: NodeAddress
) -> dict[Target, str]:
    """Add a variable for each target, and return the reason for each that was refused."""
    parent_node = parent.resolve(connection.namespaces) or ua.NodeId()
    items = [
        _new_variable(target, target.address.resolve(connection.namespaces), parent_node)
        for target in targets
    ]
    results = await connection.in_chunks(
        "MaxNodesPerNodeManagement", connection.session.add_nodes, items, ua.AddNodesResult
    )
    return {
        target: (
            f"no such tag, and {connection.url} will not create it under {parent} "
            f"({result.StatusCode.name}). Create it with the server's own tools."
        )
        for target, result in zip(targets, results, strict=True)
        if not result.StatusCode.is_good()
    }


def _variant_type(target: Target, data_type: ua.NodeId, present: ua.Variant) -> ua.VariantType:
    """The type to send; Null if there is none that we could."""
    if isinstance(present.Value, list):
        return ua.VariantType.Null
    if data_type.NamespaceIndex == 0 and data_type.Identifier in range(_LAST_PLAIN_TYPE + 1):
        return ua.VariantType(data_type.Identifier)
    if present.Value is None and data_type in _ANY_NUMBER:
        return USUAL_TYPES[target.role]
    return present.VariantType  # a subtype or an enumeration travels as its present value does


def _objection(
    target: Target, kind: ua.VariantType, access: int | None, unknown: float | None
) -> str | None:
    if access is not None and not access & ua.AccessLevel.CurrentWrite.mask:
        return "this user may not write to it. Make it writable on the server."
    if kind not in ALLOWED_TYPES[target.role]:
        found = "an array or a structure" if kind is ua.VariantType.Null else f"a {kind.name}"
        usual = USUAL_TYPES[target.role].name
        return f"{found} cannot hold a {target.role}. Choose a tag of a type such as {usual}."
    blank = blank_of(target, ua.StatusCodes.BadNoData)
    if blank and as_variant(blank, kind, unknown) is None:
        return (
            f"its type {kind.name} cannot hold {math.nan if unknown is None else unknown}, so an "
            "old value would look fresh. Set `unknown` to a number that fits and means no value."
        )
    return None


def _new_variable(target: Target, node: ua.NodeId, parent: ua.NodeId) -> ua.AddNodesItem:
    identifier = target.address.identifier
    name = identifier if isinstance(identifier, str) else target.key.removeprefix("nodes.")
    attributes = ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        DataType=ua.NodeId(USUAL_TYPES[target.role].value),
        ValueRank=ua.ValueRank.Scalar,
        AccessLevel=_READ_WRITE,
        UserAccessLevel=_READ_WRITE,
    )
    return ua.AddNodesItem(
        ParentNodeId=parent,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasComponent),
        RequestedNewNodeId=node,
        BrowseName=ua.QualifiedName(name, node.NamespaceIndex),
        NodeClass=ua.NodeClass.Variable,
        NodeAttributes=attributes,
        TypeDefinition=ua.NodeId(ua.ObjectIds.BaseDataVariableType),
    )
