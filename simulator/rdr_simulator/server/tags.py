"""The simulator's address space: readings, true values and tags to write to."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Self
from urllib.parse import unquote

import numpy as np
from asyncua import Node, Server, ua

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.service.ua.addresses import NodeAddress
from rdr_simulator.addresses import NAMESPACE, reading_node, target_node, truth_node
from rdr_simulator.simulation import Snapshot

_FOLDER_SIZE = 100  # asyncua takes quadratic time to fill a folder
_MAX_NAMESPACE_INDEX = 255

_READ = ua.AccessLevel.CurrentRead.mask
_READ_HISTORY = _READ | ua.AccessLevel.HistoryRead.mask
_READ_WRITE = _READ | ua.AccessLevel.CurrentWrite.mask


class _FinalValue(ua.DataValue):
    """A value that is never changed. asyncua would spend most of our time on copying it."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


def data_value(value: float, time: datetime) -> ua.DataValue:
    if math.isnan(value):
        status, variant = ua.StatusCode(ua.StatusCodes.BadNoCommunication), ua.Variant()
    else:
        status, variant = ua.StatusCode(), ua.Variant(value, ua.VariantType.Double)
    return _FinalValue(variant, status, SourceTimestamp=time, ServerTimestamp=time)


class Tags:
    """The tags of one model. A node id that is named twice is served once, for its first use."""

    def __init__(self, server: Server, model: Model) -> None:
        self._server = server
        self._model = model
        self._namespaces: dict[str, int] = {}
        self._truth = np.full(len(model.variable_names), np.nan)  # as last written
        self.readings: dict[ua.NodeId, int] = {}  # to the sensor's position
        self._truths: dict[ua.NodeId, int] = {}

    async def create(self, with_truth: bool) -> Node:
        """Add all tags, and return the object that is to hold the methods."""
        model = self._model
        self._own = await self._namespace(NAMESPACE)
        sensors = {each.name: each.node or reading_node(each.name) for each in model.sensors}
        self.readings = await self._add_folder("Readings", sensors, _READ_HISTORY)
        if with_truth:
            truths = {name: truth_node(name) for name in model.variable_names}
            self._truths = await self._add_folder("Truth", truths, _READ)
        targets = {name: target_node(name) for name in model.variable_names}
        await self._add_folder("Targets", targets | _writeback_targets(model), _READ_WRITE)
        return await self._server.nodes.objects.add_object(*self._named("Simulator"))

    async def write(self, snapshot: Snapshot, time: datetime) -> None:
        """Never gives way to other tasks, so that no client sees half of a sample."""
        write = self._server.iserver.aspace.write_attribute_value
        readings = snapshot.readings.tolist()
        for node_id, position in self.readings.items():
            await write(node_id, ua.AttributeIds.Value, data_value(readings[position], time))
        if self._truths and (snapshot.truth != self._truth).any():
            self._truth = snapshot.truth
            truth = snapshot.truth.tolist()
            for node_id, position in self._truths.items():
                await write(node_id, ua.AttributeIds.Value, data_value(truth[position], time))

    async def _add_folder(
        self, title: str, nodes: Mapping[str, str], access: int
    ) -> dict[ua.NodeId, int]:
        top = folder = await self._server.nodes.objects.add_folder(*self._named(title))
        added = {}
        for position, (name, text) in enumerate(nodes.items()):
            if len(nodes) > _FOLDER_SIZE and position % _FOLDER_SIZE == 0:
                last = min(position + _FOLDER_SIZE, len(nodes))
                folder = await top.add_folder(*self._named(f"{title} {position + 1}-{last}"))
            node_id = await self._node_id(text, name)
            if node_id not in self._server.iserver.aspace:
                self._add_tag(folder, node_id, name, access)
                added[node_id] = position
        return added

    def _add_tag(self, folder: Node, node_id: ua.NodeId, name: str, access: int) -> None:
        attributes = ua.VariableAttributes(
            DisplayName=ua.LocalizedText(name),
            Value=ua.Variant(0.0, ua.VariantType.Double),
            DataType=ua.NodeId(ua.ObjectIds.Double),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=access,
            UserAccessLevel=access,
            Historizing=access == _READ_HISTORY,
        )
        item = ua.AddNodesItem(
            ParentNodeId=folder.nodeid,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.Organizes),
            RequestedNewNodeId=node_id,
            BrowseName=ua.QualifiedName(name, self._own),
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(ua.ObjectIds.BaseDataVariableType),
        )
        (result,) = self._server.iserver.node_mgt_service.add_nodes([item])
        result.StatusCode.check()

    def _named(self, name: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        return ua.NodeId(name, self._own), ua.QualifiedName(name, self._own)

    async def _node_id(self, text: str, name: str) -> ua.NodeId:
        try:
            address = NodeAddress.parse(text)
        except ValueError as error:
            raise InputError(f"{self._model.path}: {name}: {error}.") from None
        if isinstance(address.namespace, str):
            return ua.NodeId(address.identifier, await self._namespace(unquote(address.namespace)))
        if not 0 < address.namespace <= _MAX_NAMESPACE_INDEX:
            raise InputError(
                f"{self._model.path}: {name}: the simulator serves the namespaces from 1 to "
                f'{_MAX_NAMESPACE_INDEX}, and so not "{text}". Name the namespace with "nsu=".'
            )
        while (highest := max(self._namespaces.values())) < address.namespace:
            await self._namespace(f"{NAMESPACE}:{highest + 1}")
        return ua.NodeId(address.identifier, address.namespace)

    async def _namespace(self, uri: str) -> int:
        if uri not in self._namespaces:
            self._namespaces[uri] = await self._server.register_namespace(uri)
        return self._namespaces[uri]


def _writeback_targets(model: Model) -> dict[str, str]:
    """The tags that the model's write-back names. The service, not we, judges that table."""
    writeback = _table(_table(model.tables.get("outputs")).get("writeback"))
    targets = {"write-back heartbeat": writeback.get("heartbeat")}
    for name, entry in _table(writeback.get("nodes")).items():
        roles = _table(entry) or {"value": entry}
        targets |= {f"{name} {role}": node for role, node in roles.items()}
    return {name: node for name, node in targets.items() if isinstance(node, str)}


def _table(value: object) -> Mapping[str, object]:
    return value if isinstance(value, Mapping) else {}
