"""The plain rule of González Mantilla and Mateus Galindo (2015) for the cause of a gross error."""

import numpy as np

from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.hydraulics import sane_gauges
from opcua_rdr.diagnose.published.spatial import method_a_limits
from opcua_rdr.reconcile.problem import Fit

FLOW_BAND = 0.01
PRESSURE_BAND = 0.005
_BEFORE = 40


def blame_by_pressure(evidence: Evidence, fit: Fit, age: int) -> int:
    """The row at fault: a leak just before a flagged meter whose flow and pressure are both low,
    or else the meter that fits worst.

    Meters are flagged by the paper's method A. It compares with known true values; we take the
    samples before the onset.
    """
    problem = evidence.at.problem
    now, before = evidence.history.stretch(age), evidence.history.stretch(_BEFORE, age)
    checked = fit.information[: problem.channels] > 0
    adjustments = np.where(checked, fit.changes - fit.moves, np.nan)
    flagged = abs(adjustments) > method_a_limits(adjustments, now.readings, FLOW_BAND)
    misfit = np.where(evidence.noise.channels.is_trusted, 0, abs(fit.z[: problem.channels]))
    ranked = np.argsort(-misfit, kind="stable")
    flagged[ranked[0]] = True

    change = now.readings / before.readings - 1
    gauges = sane_gauges(evidence, now.readings)
    leak_before = {
        flow: problem.first_equation + balance.row
        for balance in problem.model.balances
        if balance.row is not None and balance.name in gauges
        if change[gauges[balance.name]] < -PRESSURE_BAND
        for flow in balance.outflows
    }
    for channel in ranked[(flagged & (change < -FLOW_BAND))[ranked]]:
        row = leak_before.get(problem.measured[channel])
        if row is not None and fit.scores[row] > 0:
            return row
    return int(ranked[0])
