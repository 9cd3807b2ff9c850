"""From an excerpt of a recording to an estimate for each sensor."""

from dataclasses import dataclass, replace

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.limits import Limits
from opcua_rdr.model import Model
from opcua_rdr.offline.tuning.balances import Gap, compare, standing_gaps
from opcua_rdr.offline.tuning.cleaning import clean, local_levels, shut_samples
from opcua_rdr.offline.tuning.excerpt import Excerpt
from opcua_rdr.offline.tuning.signal import FEWEST_READINGS, Estimate, Signal, Unknown
from opcua_rdr.offline.tuning.variogram import Spans
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.problem import Problem

_LABORATORY = Unknown("laboratory results are too far apart. Take its sigma from repeated analyses")


@dataclass(frozen=True, slots=True)
class Tuning:
    estimates: list[Estimate | Unknown]  # per sensor
    levels: Floats  # per sensor: its usual distance from a reading of 0, in its variable's unit
    gaps: list[Gap]


def tune(model: Model, channels: Channels, excerpt: Excerpt) -> Tuning:
    values, spans = excerpt.values, Spans(excerpt.ticks)
    levels = np.array([local_levels(row) for row in values])
    sigma = _declared_sigma(channels, levels)
    window = Limits.of(model, len(values)).span
    believed, usual = np.full(values.shape, np.nan), np.zeros(len(values))
    signals = []
    for channel, row in enumerate(values):
        sizes = levels[channel] - channels.offset[channel]
        is_relative = channel < len(model.sensors) and model.sensors[channel].sigma_share > 0
        shut = shut_samples(sizes) & (channels.is_flow[channel] or is_relative)
        cleaned = clean(row, levels[channel], sigma[channel], shut)
        signals.append(Signal(row, sigma[channel], cleaned, spans, window))
        usual[channel] = np.median(abs(sizes[cleaned.lively])) if cleaned.lively.any() else 0
        if not (channels.is_laboratory[channel] or channels.is_excluded[channel]):
            believed[channel, cleaned.believable] = row[cleaned.believable]

    estimates = [
        _LABORATORY if sensor.laboratory else signals[index].alone(channels.is_flow[index])
        for index, sensor in enumerate(model.sensors)
    ]
    if model.dynamics or len(excerpt.ticks) < FEWEST_READINGS:
        return Tuning(estimates, usual, [])

    factors, _ = _per_channel(estimates, channels)
    problem = Problem(replace(model, correlations=()))
    with np.errstate(all="ignore"):
        disagreements, blocks = compare(problem, believed, sigma * factors[:, None])
    # An error that two sensors share would pass for a move of the plant.
    correlated = {sensor for each in model.correlations for sensor in each.sensors}
    for index in set(range(len(estimates))) - correlated:
        estimates[index] = signals[index].arbitrated(estimates[index], disagreements[index])
    gaps = standing_gaps(blocks, channels, *_per_channel(estimates, channels))
    return Tuning(estimates, usual, list(gaps))


def _declared_sigma(channels: Channels, levels: Floats) -> Floats:
    channels.note_levels(np.fmax.reduce(abs(levels), axis=1))
    return np.array([channels.sigma(sample) for sample in levels.T]).T


def _per_channel(estimates: list[Estimate | Unknown], channels: Channels) -> tuple[Floats, Floats]:
    """The factors and the autocorrelations, with what is declared in place of what is unknown."""
    factors, autocorrelation = np.ones(len(estimates)), np.nan_to_num(channels.autocorrelation)
    for index, estimate in enumerate(estimates):
        if isinstance(estimate, Estimate):
            factors[index], autocorrelation[index] = estimate.factor, estimate.autocorrelation
    return factors[channels.sensors], autocorrelation
