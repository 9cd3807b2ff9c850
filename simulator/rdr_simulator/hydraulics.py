"""Flows and pressures of a pipe network in which each pipe loses dp = k F²."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Balance

_UNMEASURED_SUPPLY = 1.1  # times the pressure of the node that it feeds
_RESERVE = 0.1  # the share of its nominal pressure that the supply guarantees each node


class Hydraulics:
    """A network with a pressure at every node, each pipe's k fitted to the nominal state.

    Feeds come from a fixed pressure. Products leave to zero pressure through valves, which set the
    throughput and stay put during a leak: so a leak draws more from upstream, lowers the pressures,
    and starves the outlets. A variable named as a flow is, with P for the leading F (F2 and P2,
    FT101 and PT101), is the pressure at that flow's meter.
    """

    def __init__(self, model: Model, nodes: Sequence[Balance], nominal: Floats) -> None:
        self._nominal = nominal
        self._pipes = sorted({flow for node in nodes for flow in (*node.inflows, *node.outflows)})
        self._gauges = [node.pressure for node in nodes if node.pressure is not None]
        self._enters = _incidence([node.inflows for node in nodes], len(nominal))[:, self._pipes]
        self._leaves = _incidence([node.outflows for node in nodes], len(nominal))[:, self._pipes]
        self._is_feed = self._leaves.sum(axis=0) == 0

        self._tapped, self._taps = _taps(model, self._pipes, self._gauges)
        self._supply = _UNMEASURED_SUPPLY * (self._enters.T @ nominal[self._gauges])
        self._supply[self._tapped] = nominal[self._taps]
        self._supply *= self._is_feed
        self._heads, self._drops = self._heads_and_drops(nominal[self._gauges], self._supply)

    @classmethod
    def fit(cls, model: Model, nodes: Sequence[Balance], nominal: Floats) -> "Hydraulics | None":
        """None unless every node has a pressure, and it falls along every flow."""
        if not nodes or any(node.pressure is None or node.tank for node in nodes):
            return None
        network = cls(model, nodes, nominal)
        runs_downhill = (network._drops > 0).all() and (nominal[network._pipes] > 0).all()
        return network if runs_downhill and network._is_feed.any() else None

    def set_state(self, state: Floats, throughput: float, losses: Floats) -> None:
        """Write the flows and pressures into `state`. `losses` has a flow for each node."""
        nominal = self._nominal[self._gauges]
        top = self._supply.max()
        pressures = top - throughput**2 * (top - nominal)
        pressures += max(0.0, (_RESERVE * nominal - pressures).max())
        supply = (self._enters.T @ pressures + throughput**2 * self._drops) * self._is_feed
        flows = throughput * self._nominal[self._pipes]
        if losses.any():
            flows, pressures = self._with_losses(flows, pressures, supply, losses)

        heads, drops = self._heads_and_drops(pressures, supply)
        along = (self._heads[self._tapped] - self._nominal[self._taps]) / self._drops[self._tapped]
        state[self._pipes] = flows
        state[self._gauges] = pressures
        state[self._taps] = heads[self._tapped] - along * drops[self._tapped]

    def _heads_and_drops(self, pressures: Floats, supply: Floats) -> tuple[Floats, Floats]:
        """The pressure at the start of each pipe, and how far it falls to the end."""
        heads = supply + self._leaves.T @ pressures
        return heads, heads - self._enters.T @ pressures

    def _with_losses(
        self, flows: Floats, pressures: Floats, supply: Floats, losses: Floats
    ) -> tuple[Floats, Floats]:
        """Newton's method on flows and pressures together, from the state without losses."""
        resistance = self._heads_and_drops(pressures, supply)[1] / flows**2
        incidence = self._enters - self._leaves
        smallest = 1e-6 * flows  # keeps the slope positive in a pipe whose flow turns round
        for _ in range(50):
            conductance = 1 / (2 * resistance * np.maximum(abs(flows), smallest))
            excess = self._heads_and_drops(pressures, supply)[1] - resistance * flows * abs(flows)
            matrix = incidence @ sparse.diags_array(conductance) @ incidence.T
            rise = spsolve(matrix.tocsc(), incidence @ (flows + conductance * excess) - losses)
            change = conductance * (excess - incidence.T @ rise)
            flows, pressures = flows + change, pressures + rise
            if (abs(change) < 1e-3 * smallest).all():
                break
        return flows, pressures


def _incidence(flows_by_node: Sequence[Sequence[int]], variables: int) -> sparse.csr_array:
    rows = [row for row, flows in enumerate(flows_by_node) for _ in flows]
    columns = [flow for flows in flows_by_node for flow in flows]
    shape = (len(flows_by_node), variables)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _taps(model: Model, pipes: list[int], gauges: list[int]) -> tuple[list[int], list[int]]:
    """The pipes that have a pressure of their own, and those pressures."""
    taken = {*pipes, *gauges}
    free = {name: index for index, name in enumerate(model.variable_names) if index not in taken}
    names = [model.variables[pipe].name for pipe in pipes]
    taps = {
        place: free[f"P{name[1:]}"]
        for place, name in enumerate(names)
        if name.startswith("F") and f"P{name[1:]}" in free
    }
    return list(taps), list(taps.values())
