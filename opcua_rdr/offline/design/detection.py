"""The smallest bias that the engine's diagnosis finds and places from the balances alone.

That is the hard case: a meter that was wrong from the start, or that crept, so that no jump gives
it away. With I the information of the channel's test, a bias b is

- detected if b √I reaches the diagnosis's limit, with a margin for the noise;
- placed if, for every other channel that could be blamed, δ = b √(I without that channel) is large
  enough. The log likelihood ratio between the two is about normal with mean δ²/2 and sigma δ.
"""

import math

import numpy as np
from scipy.special import logit, ndtri

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.inquiry import CERTAIN
from opcua_rdr.diagnose.limits import NEGLIGIBLE, Limits
from opcua_rdr.offline.design.sensitivity import UNCHECKED, Sensitivity
from opcua_rdr.offline.design.survey import Survey

_POWER = 0.95
_SAME = 1e-11  # the share of information that rounding leaves between two look-alikes
_MARGIN = float(ndtri(_POWER))
_PLACED = _MARGIN + math.sqrt(_MARGIN**2 + 2 * logit(CERTAIN))


def diagnosis_limits(survey: Survey) -> Limits:
    """As they would be with every candidate bought, which is when they are strictest."""
    return Limits.of(survey.model, int(survey.installed.sum()) + len(survey.request.candidates))


def evidence_variances(survey: Survey) -> Floats:
    """Of each channel's mean, over the longest stretch on which the diagnosis places a fault."""
    channels, samples = survey.channels, diagnosis_limits(survey).history // 2
    shares = channels.shrinkage(samples, np.nan_to_num(channels.autocorrelation)) + NEGLIGIBLE**2
    return np.where(channels.is_laboratory, np.inf, survey.noise**2 * shares + survey.systematic**2)


def smallest_biases(
    evidence: Sensitivity, rows: Indices, suspects: Mask, limit: float
) -> tuple[Floats, Indices]:
    """For each of `rows`: the bias, and the suspect most like it, or -1 if detection is harder."""
    information = evidence.information
    checked = information * np.where(suspects, evidence.variances, 0) > UNCHECKED
    overlaps = evidence.signatures[rows] @ evidence.signatures.T
    shared = overlaps**2 / np.where(checked, information, np.inf)
    shared[np.arange(len(rows)), rows] = 0
    own = information[rows] * checked[rows]
    alone = own - shared.max(axis=1)
    with np.errstate(divide="ignore"):
        detected = max(limit + _MARGIN, _PLACED) / np.sqrt(own)
        placed = _PLACED / np.sqrt(np.where(alone > _SAME * own, alone, 0))
    return np.maximum(detected, placed), np.where(placed > detected, shared.argmax(axis=1), -1)
