"""What the balances say of the readings: sample by sample, and where they stay open."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.limits import NEGLIGIBLE
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import solve_by_any_means
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Fit, Linearisation, Problem
from opcua_rdr.reconcile.solver import Objective

_BLOCK = 256  # samples
_FEWEST = 16  # readings of a channel in a block
_OPEN = 4.0  # standard deviations, in half of the blocks
_ALIKE = 0.99
_MOST_GAPS = 10


@dataclass(frozen=True, slots=True)
class Block:
    at: Linearisation
    levels: Floats
    adjustments: Floats  # the median of each channel's reading less its reconciled value
    counts: Floats


@dataclass(frozen=True, slots=True)
class Gap:
    """A lasting disagreement, which any of the `sensors` would explain."""

    sensors: Indices
    size: float  # how far too high the first one reads, in its variable's unit


def compare(problem: Problem, values: Floats, sigma: Floats) -> tuple[Floats, list[Block]]:
    """How far each reading is above what the others imply, or NaN; and a digest of that."""
    disagreements, blocks = np.full(values.shape, np.nan), []
    for samples in np.array_split(np.arange(values.shape[1]), -(-values.shape[1] // _BLOCK)):
        readings = values[:, samples]
        levels, scales = _medians(readings), _medians(sigma[:, samples])
        objective = Objective.of(LeastSquares(), levels, scales, scales**2)
        solution = solve_by_any_means(problem, objective, levels, [])
        if not solution.converged:
            continue
        at, adjustments = solution.weighing.at, np.full(readings.shape, np.nan)
        for column, fit in enumerate(_fits(at, readings, objective.variances)):
            information = fit.information[: problem.channels]
            checked = np.where(information > 0, information, np.nan)
            disagreements[:, samples[column]] = fit.scores[: problem.channels] / checked
            adjustments[:, column] = fit.changes - fit.moves
        counts = np.isfinite(adjustments).sum(axis=1).astype(float)
        blocks.append(Block(at, levels, _medians(adjustments), counts))
    return disagreements, blocks


def _fits(start: Linearisation, readings: Floats, variances: Floats) -> Iterator[Fit]:
    """Least squares for each sample. Nonlinear equations are linearised at the one before."""
    problem, at = start.problem, start
    weighing = at.weigh(variances)
    for sample in readings.T:
        present = np.where(np.isfinite(sample), variances, np.inf)
        if weighing.at is not at or not np.array_equal(present, weighing.variances):
            weighing = at.weigh(present)
        yield (fit := weighing.fit(sample))
        if not problem.equations.is_linear:
            at = problem.linearise(problem.clip(at.point + fit.step))
            at = at if at.is_finite else start


def standing_gaps(
    blocks: list[Block], channels: Channels, factors: Floats, autocorrelation: Floats
) -> Iterator[Gap]:
    """Beyond the noise, which is `factors` times the declared, and the declared calibration errors.

    The largest comes first, and is set aside before the next is sought.
    """
    variances = np.array([_variances(each, channels, factors, autocorrelation) for each in blocks])
    own = slice(channels.sensor_count)
    for _ in range(_MOST_GAPS if blocks else 0):
        fits = [
            block.at.weigh(row).fit_changes(block.adjustments)
            for block, row in zip(blocks, variances, strict=True)
        ]
        information = np.array([fit.information[own] for fit in fits]).T
        information[information == 0] = np.nan
        scores = np.array([fit.scores[own] for fit in fits]).T
        z = np.nan_to_num(_medians(abs(scores) / np.sqrt(information)))
        if z.max() < _OPEN:
            return
        alike = np.flatnonzero(z >= _ALIKE * z.max())
        sizes = (scores / information)[alike[0]]
        size = np.copysign(np.nanmedian(abs(sizes)), np.nanmedian(sizes))
        yield Gap(alike, float(size))
        variances[:, z.argmax()] = np.inf


def _variances(
    block: Block, channels: Channels, factors: Floats, autocorrelation: Floats
) -> Floats:
    """Of the block's medians."""
    counts = np.maximum(block.counts, 1)
    share = np.pi / 2 * np.maximum(channels.shrinkage(counts, autocorrelation), 1 / counts)
    noise = (factors * channels.sigma(block.levels)) ** 2 * (share + NEGLIGIBLE**2)
    return np.where(counts >= _FEWEST, noise + channels.systematic(block.levels) ** 2, np.inf)


def _medians(rows: Floats) -> Floats:
    """NaN for a row that has no number."""
    ordered, counts = np.sort(rows, axis=1), np.count_nonzero(~np.isnan(rows), axis=1)
    middles = np.c_[np.maximum(counts - 1, 0) // 2, counts // 2]
    return np.take_along_axis(ordered, middles, axis=1).mean(axis=1)
