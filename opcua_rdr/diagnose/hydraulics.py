"""How a leak may change flows and pressures, when little is known of the pipes."""

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.model import Model

_PIPES_DIFFER = 1.3  # standard deviation of ln(how readily a stream gives way, for its flow)
_SOFTNESS = (0.02, 1.0)  # relative fall of pressure, per share of a node's throughput that is lost


class Hydraulics:
    """A fixed set of plausible pipe networks: as many as the plant's size leaves time for."""

    def __init__(self, evidence: Evidence, levels: Floats) -> None:
        self._evidence, self._levels = evidence, np.nan_to_num(levels)
        count = int(np.clip(5000 // len(levels), 1, 32))
        self._is_flow = evidence.noise.channels.is_flow
        sizes = np.where(self._is_flow, abs(self._levels) + evidence.noise.sigma(levels), np.inf)
        draws = np.random.default_rng(0).lognormal(0, _PIPES_DIFFER, (count, len(levels)))
        draws[0] = 1
        self._networks = [evidence.at.weigh(sizes * draw, evidence.released) for draw in draws]
        self._softness = np.geomspace(*_SOFTNESS, count + 2)[1:-1]
        self._gauges = sane_gauges(evidence, levels)

    def responses(self, equation: int) -> Floats:
        """Each channel's change per unit of loss, in each network."""
        at = self._evidence.at
        losses, nothing = np.zeros(len(at.residuals)), np.zeros(len(self._levels))
        losses[equation] = 1
        changes = np.array(
            [network.fit_changes(nothing, losses).moves for network in self._networks]
        )
        changes *= self._is_flow
        gauges = list(self._gauges.values())
        throughput = abs(at.jacobian()[[equation]]) @ abs(at.point) / 2 if gauges else 0
        if throughput > 0:
            changes[:, gauges] = -np.outer(self._softness, abs(self._levels[gauges])) / throughput
        return changes

    @staticmethod
    def roughness(responses: Floats) -> Floats:
        """The variance by which the real responses may differ from the nearest network's."""
        squares = responses**2
        return 0.8 / len(responses) ** 0.4 * (squares + 0.3 * squares.mean(axis=0))


def sane_gauges(evidence: Evidence, levels: Floats) -> dict[str, int]:
    """Each balance's pressure channel, unless pressure rises along a flow into or out of it."""
    model = evidence.at.problem.model
    gauges = {}
    for balance in model.balances:
        channel = None if balance.pressure is None else model.main_sensors[balance.pressure]
        if channel is not None and evidence.reach[channel] and np.isfinite(levels[channel]):
            gauges[balance.name] = channel
    if not gauges:
        return gauges
    margin = 3 * np.hypot(evidence.noise.sigma(levels), evidence.noise.channels.systematic(levels))
    insane = set()
    for upstream, downstream in _pipes(model):
        if upstream in gauges and downstream in gauges:
            ends: Indices = np.array([gauges[upstream], gauges[downstream]])
            if np.diff(levels[ends]) > np.hypot(*margin[ends]):
                insane |= {upstream, downstream}
    return {name: channel for name, channel in gauges.items() if name not in insane}


def _pipes(model: Model) -> list[tuple[str, str]]:
    balances = [balance for balance in model.balances if balance.pressure is not None]
    origins = {flow: balance.name for balance in balances for flow in balance.outflows}
    return [(origins[f], b.name) for b in balances for f in b.inflows if f in origins]
