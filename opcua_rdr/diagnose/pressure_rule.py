"""The plain rule of González Mantilla and Mateus Galindo (2015) for the cause of a gross error."""

import numpy as np

from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.hydraulics import sane_gauges
from opcua_rdr.reconcile.problem import Fit

FLOW_BAND = 0.01
PRESSURE_BAND = 0.005
_BEFORE = 40


def blame_by_pressure(evidence: Evidence, fit: Fit, age: int) -> int:
    """The row at fault: the meter that fits worst, or a leak if it and its pressure are both low.

    The paper compares with known true values; we take the samples before the onset.
    """
    problem = evidence.at.problem
    channel = int(np.argmax(abs(fit.z[: problem.channels]) * ~evidence.noise.channels.is_trusted))
    now, before = evidence.history.stretch(age), evidence.history.stretch(_BEFORE, age)
    change = now.readings / before.readings - 1
    gauges = sane_gauges(evidence, now.readings)
    flow = problem.measured[channel]
    for balance in problem.model.balances:
        if flow in balance.outflows and balance.name in gauges and balance.row is not None:
            low = change[channel] < -FLOW_BAND and change[gauges[balance.name]] < -PRESSURE_BAND
            return problem.first_equation + balance.row if low else channel
    return channel
