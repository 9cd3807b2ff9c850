"""The nodes that every OPC UA server has. They take seconds to build, so a reload copies them."""

from functools import cache

from asyncua.server.address_space import (
    AddressSpace,
    AttributeValue,
    NodeData,
    NodeManagementService,
)


def add_standard_nodes(space: AddressSpace) -> None:
    """Blocks. Values are shared with the original, because a write replaces them whole."""
    original = _original()
    for node_id in original.keys():  # noqa: SIM118 (it cannot be iterated)
        node, copy = original[node_id], NodeData(node_id)
        copy.attributes = {key: AttributeValue(each.value) for key, each in node.attributes.items()}
        copy.references = list(node.references)
        space[node_id] = copy


@cache
def _original() -> AddressSpace:
    # Importing it is slow, a cost that `check` should not pay.
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return space
