"""How a leak is expected to change flows and pressures, when little is known of the pipes."""

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.evidence import Evidence

UNCERTAINTY = 0.8  # of each expected change, as a share of it


class Hydraulics:
    def __init__(self, evidence: Evidence, levels: Floats) -> None:
        self._evidence = evidence
        sizes = abs(np.nan_to_num(levels)) + evidence.noise.sigma(levels)
        # Every stream gives way in proportion to its flow.
        give = np.where(evidence.noise.channels.is_flow, sizes, np.inf)
        self._weighing = evidence.at.weigh(give, evidence.released)

    def response(self, equation: int) -> Floats:
        """Each channel's change per unit of loss."""
        at = self._evidence.at
        losses = np.zeros(len(at.residuals))
        losses[equation] = 1
        flows = self._weighing.fit_changes(np.zeros(at.problem.channels), losses).moves
        return np.where(self._evidence.noise.channels.is_flow, flows, 0)
