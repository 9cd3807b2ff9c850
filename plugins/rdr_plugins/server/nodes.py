"""Nodes that cost almost nothing until a client asks for them.

A large plant has over 100,000 nodes. Added to asyncua one by one they would take a minute and a
gigabyte, so each is kept as a short description, and is built when it is first looked up.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData

from opcua_rdr.outputs import StoredValue

Ids = ua.ObjectIds
Attribute = ua.AttributeIds


@dataclass(frozen=True, slots=True)
class Kind:
    """What all nodes of a type share."""

    node_class: ua.NodeClass
    type_definition: int | None
    reference: int = Ids.HasComponent  # from the parent


FOLDER = Kind(ua.NodeClass.Object, Ids.FolderType, Ids.Organizes)
OBJECT = Kind(ua.NodeClass.Object, Ids.BaseObjectType, Ids.Organizes)
METHOD = Kind(ua.NodeClass.Method, None)
VALUE = Kind(ua.NodeClass.Variable, Ids.BaseDataVariableType)
ANALOG = Kind(ua.NodeClass.Variable, Ids.AnalogUnitType)
STATE = Kind(ua.NodeClass.Variable, Ids.MultiStateDiscreteType)
PROPERTY = Kind(ua.NodeClass.Variable, Ids.PropertyType, Ids.HasProperty)


@dataclass(frozen=True, slots=True)
class Past:
    """Where a node's history is: a variable of the historian, and how to show one of its rows."""

    variable: str
    show: Callable[[StoredValue], ua.DataValue]


@dataclass(slots=True)
class Node:
    id: str
    name: str
    kind: Kind
    description: str = ""
    children: Sequence["Node"] = ()
    # For a variable:
    data_type: int = 0
    is_array: bool = False
    read: Callable[[], ua.DataValue] | None = None
    past: Past | None = None

    def walk(self, parent: "Node | None" = None) -> Iterator[tuple["Node", "Node | None"]]:
        """This node and all below it, each with its parent."""
        yield self, parent
        for child in self.children:
            yield from child.walk(self)


def constant(parent_id: str, name: str, data_type: int, value: ua.DataValue) -> Node:
    """A property that the standard defines."""
    return Node(
        f"{parent_id}.{name}",
        name,
        PROPERTY,
        data_type=data_type,
        is_array=value.Value.is_array,
        read=lambda: value,
    )


class LazyNodes(dict[ua.NodeId, NodeData]):
    """Takes the place of an address space's dictionary, and hangs `root` under Objects."""

    def __init__(self, space: AddressSpace, root: Node, namespace: int, has_history: bool) -> None:
        super().__init__(space._nodes)
        self._namespace = namespace
        self._has_history = has_history
        self._described = {node.id: (node, parent) for node, parent in root.walk()}
        self[ua.NodeId(Ids.ObjectsFolder)].references.append(self._reference_to(root))
        space._nodes = self

    def describe(self, node_id: ua.NodeId) -> Node | None:
        """None for a node that is not ours."""
        if node_id.NamespaceIndex == self._namespace and node_id.Identifier in self._described:
            return self._described[node_id.Identifier][0]
        return None

    def __contains__(self, node_id: object) -> bool:
        return self.get(node_id) is not None

    def get(self, node_id: Any, default: Any = None) -> Any:
        try:
            return self[node_id]
        except KeyError:
            return default

    def __missing__(self, node_id: ua.NodeId) -> NodeData:
        if self.describe(node_id) is None:
            raise KeyError(node_id)
        node, parent = self._described[node_id.Identifier]
        data = NodeData(ua.NodeId(node.id, self._namespace))
        data.attributes = self._attributes(node, data.nodeid)
        data.references = self._references(node, parent)
        self[data.nodeid] = data
        return data

    def _attributes(self, node: Node, node_id: ua.NodeId) -> dict[ua.AttributeIds, AttributeValue]:
        attributes = _CLASS_ATTRIBUTES[node.kind.node_class] | {
            Attribute.NodeId: _fixed(node_id),
            Attribute.BrowseName: _fixed(self._browse_name(node)),
            Attribute.DisplayName: _fixed(ua.LocalizedText(node.name)),
            Attribute.Description: _fixed(ua.LocalizedText(node.description)),
        }
        if (read := node.read) is not None:
            attributes[Attribute.Value] = AttributeValue(None)
            attributes[Attribute.Value].value_callback = lambda *_: read()
            attributes[Attribute.DataType] = _fixed(ua.NodeId(node.data_type))
        if node.is_array:
            attributes |= _ARRAY_ATTRIBUTES
        if node.past and self._has_history:
            attributes |= _HISTORY_ATTRIBUTES
        return attributes

    def _references(self, node: Node, parent: Node | None) -> list[ua.ReferenceDescription]:
        if parent is None:
            upward = self._standard_reference(Ids.Organizes, Ids.ObjectsFolder)
        else:
            upward = self._reference_to(parent)
            upward.ReferenceTypeId = ua.NodeId(node.kind.reference)
        upward.IsForward = False
        references = [upward, *map(self._reference_to, node.children)]
        if definition := node.kind.type_definition:
            references.append(self._standard_reference(Ids.HasTypeDefinition, definition))
        return references

    def _reference_to(self, node: Node) -> ua.ReferenceDescription:
        return ua.ReferenceDescription(
            ReferenceTypeId=ua.NodeId(node.kind.reference),
            IsForward=True,
            NodeId=ua.NodeId(node.id, self._namespace),
            BrowseName=self._browse_name(node),
            DisplayName=ua.LocalizedText(node.name),
            NodeClass=node.kind.node_class,
            TypeDefinition=ua.NodeId(node.kind.type_definition or 0),
        )

    def _standard_reference(self, kind: int, target: int) -> ua.ReferenceDescription:
        data = self[ua.NodeId(target)]
        shown = {
            name: data.attributes[Attribute[name]].value.Value.Value
            for name in ("BrowseName", "DisplayName", "NodeClass")
        }
        return ua.ReferenceDescription(ua.NodeId(kind), True, data.nodeid, **shown)

    def _browse_name(self, node: Node) -> ua.QualifiedName:
        return ua.QualifiedName(node.name, 0 if node.kind is PROPERTY else self._namespace)


def _fixed(value: Any, variant_type: ua.VariantType | None = None) -> AttributeValue:
    return AttributeValue(ua.DataValue(ua.Variant(value, variant_type)))


def _of_class(node_class: ua.NodeClass) -> dict[ua.AttributeIds, AttributeValue]:
    return {
        Attribute.NodeClass: _fixed(node_class, ua.VariantType.Int32),
        Attribute.WriteMask: _fixed(0, ua.VariantType.UInt32),
        Attribute.UserWriteMask: _fixed(0, ua.VariantType.UInt32),
    }


def _access(*levels: ua.AccessLevel) -> dict[ua.AttributeIds, AttributeValue]:
    mask = _fixed(sum(level.mask for level in levels), ua.VariantType.Byte)
    return {
        Attribute.AccessLevel: mask,
        Attribute.UserAccessLevel: mask,
        Attribute.Historizing: _fixed(ua.AccessLevel.HistoryRead in levels),
    }


# These never change, so all nodes share them.
_CLASS_ATTRIBUTES = {
    ua.NodeClass.Object: {
        **_of_class(ua.NodeClass.Object),
        Attribute.EventNotifier: _fixed(0, ua.VariantType.Byte),
    },
    ua.NodeClass.Method: {
        **_of_class(ua.NodeClass.Method),
        Attribute.Executable: _fixed(True),
        Attribute.UserExecutable: _fixed(True),
    },
    ua.NodeClass.Variable: {
        **_of_class(ua.NodeClass.Variable),
        **_access(ua.AccessLevel.CurrentRead),
        Attribute.ValueRank: _fixed(ua.ValueRank.Scalar, ua.VariantType.Int32),
        Attribute.ArrayDimensions: _fixed([], ua.VariantType.UInt32),
        Attribute.MinimumSamplingInterval: _fixed(0.0),
    },
}
_ARRAY_ATTRIBUTES = {
    Attribute.ValueRank: _fixed(ua.ValueRank.OneDimension, ua.VariantType.Int32),
    Attribute.ArrayDimensions: _fixed([0], ua.VariantType.UInt32),
}
_HISTORY_ATTRIBUTES = _access(ua.AccessLevel.CurrentRead, ua.AccessLevel.HistoryRead)
