"""Listing the tags of a server."""

from collections.abc import Sequence
from dataclasses import dataclass

from asyncua import ua

from opcua_rdr.errors import InputError
from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.connection import Connection

OBJECTS = NodeAddress(0, ua.ObjectIds.ObjectsFolder)
MOST_NODES = 100_000
_NODES_PER_CALL = 10  # each may take one of the session's few continuation points
_HAS_PROPERTY = ua.NodeId(ua.ObjectIds.HasProperty)


@dataclass(frozen=True, slots=True)
class FoundTag:
    path: tuple[str, ...]
    address: NodeAddress
    data: ua.DataValue
    unit: str


@dataclass(slots=True)
class _Node:
    node_id: ua.NodeId
    path: tuple[str, ...]
    is_tag: bool
    unit_property: ua.NodeId | None = None


async def find_tags(connection: Connection, under: NodeAddress, match: str = "") -> list[FoundTag]:
    """The variables at or below `under` whose path or id holds `match`, sorted by path."""

    def address(node: ua.NodeId) -> NodeAddress:
        return NodeAddress.of(node, connection.namespaces)

    nodes = [
        node
        for node in await _walk(connection, await _root(connection, under))
        if node.is_tag
        and match.casefold() in f"{'/'.join(node.path)}\n{node.node_id.Identifier}".casefold()
    ]
    nodes.sort(key=lambda node: node.path)
    values = await connection.read([address(node.node_id) for node in nodes])
    properties = [node.unit_property for node in nodes if node.unit_property]
    answers = await connection.read([address(each) for each in properties])
    units = {each: _unit_in(data) for each, data in zip(properties, answers, strict=True)}
    return [
        FoundTag(node.path, address(node.node_id), data, units.get(node.unit_property, ""))
        for node, data in zip(nodes, values, strict=True)
    ]


async def _root(connection: Connection, under: NodeAddress) -> _Node:
    [node_class] = await connection.read([under], ua.AttributeIds.NodeClass)
    if node_class.Value.Value is None:
        raise InputError(f"{under}: {connection.explain(under, node_class.StatusCode)}")
    is_tag = node_class.Value.Value == ua.NodeClass.Variable
    path = (str(under.identifier),) if is_tag else ()
    return _Node(under.resolve(connection.namespaces), path, is_tag)


async def _walk(connection: Connection, root: _Node) -> list[_Node]:
    """Each node once, by its shortest path, without properties and the server's own nodes."""
    nodes, seen, done = [root], {root.node_id}, 0
    while done < len(nodes):
        parents = nodes[done : done + _NODES_PER_CALL]
        done += len(parents)
        for parent, references in zip(parents, await _children(connection, parents), strict=True):
            for reference in references:
                child = ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
                if reference.ReferenceTypeId == _HAS_PROPERTY:
                    if reference.BrowseName.Name == "EngineeringUnits":
                        parent.unit_property = child
                elif child.NamespaceIndex != 0 and child not in seen:
                    seen.add(child)
                    name = reference.BrowseName.Name or str(child.Identifier)
                    is_tag = reference.NodeClass == ua.NodeClass.Variable
                    nodes.append(_Node(child, (*parent.path, name), is_tag))
        if len(nodes) > MOST_NODES:
            folders = (node for node in nodes[1:] if not node.is_tag)
            example = NodeAddress.of(next(folders, root).node_id, connection.namespaces)
            raise InputError(
                f"{connection.url} has over {MOST_NODES:,} nodes here. Choose a folder, as in "
                f'--under "{example}".'
            )
    return nodes


async def _children(
    connection: Connection, parents: Sequence[_Node]
) -> list[list[ua.ReferenceDescription]]:
    results = await connection.in_chunks(
        "MaxNodesPerBrowse",
        lambda chunk: connection.session.browse(ua.BrowseParameters(NodesToBrowse=chunk)),
        [_description(parent.node_id) for parent in parents],
        ua.BrowseResult,
    )
    children = [await _all_pages(connection, result) for result in results]
    for index, result in enumerate(results):
        if result.StatusCode.name == "BadNoContinuationPoints" and len(parents) > 1:
            [children[index]] = await _children(connection, [parents[index]])
    return children


async def _all_pages(
    connection: Connection, result: ua.BrowseResult
) -> list[ua.ReferenceDescription]:
    references = list(result.References or ())
    while result.ContinuationPoint and len(references) <= MOST_NODES:
        [result] = await connection.in_chunks(
            "MaxNodesPerBrowse",
            lambda points: connection.session.browse_next(
                ua.BrowseNextParameters(ReleaseContinuationPoints=False, ContinuationPoints=points)
            ),
            [result.ContinuationPoint],
            ua.BrowseResult,
        )
        references += result.References or ()
    return references


def _description(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )


def _unit_in(data: ua.DataValue) -> str:
    value = data.Value.Value
    return (value.DisplayName.Text or "") if isinstance(value, ua.EUInformation) else ""
