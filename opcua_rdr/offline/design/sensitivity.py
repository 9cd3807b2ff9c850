"""How a reconciliation changes when one channel is worsened or taken out: a rank-one update.

A unit error in channel i moves the quantities by `gains[i]`, and the whitened residuals by
`signatures[i]` = fᵢ. So ‖fᵢ‖² is the engine's `information` of that channel. Adding Δ to its
variance (infinity takes it out) gives, by the Sherman–Morrison formula, with k = 1/(‖fᵢ‖² + 1/Δ):

    variance of the quantities += k gains[i]²
    gains[j] −= k (fⱼ·fᵢ) gains[i]
    fⱼ −= (1 − 1/√(1 + Δ ‖fᵢ‖²)) (fⱼ·fᵢ) fᵢ / ‖fᵢ‖²

The last is Potter's square-root form, which keeps a redundancy of 1e-12 apart from one of 0.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.reconcile.problem import Weighing

UNCHECKED = 1e-16  # a redundancy under this is rounding error
_UNAFFECTED = 1e-16  # and so is this share of a quantity's variance


@dataclass(slots=True)
class Sensitivity:
    """Over some channels, the *rows*, each in units of its sigma in the first weighing."""

    variances: Floats  # per row; infinite once it is out
    signatures: Floats  # rows × residuals
    gains: Floats  # rows × quantities, relative
    spread: Floats  # the relative variance of each quantity; infinite if it is unobservable
    redundancy: int
    intact: bool = True  # every variable that was observable at first still is

    @classmethod
    def of(cls, weighing: Weighing, rows: Indices, quantities: Indices, sizes: Floats) -> Self:
        """`rows` are channels; one that the weighing leaves out has no effect on anything."""
        weighted = ~weighing.exact & (weighing.weights > 0)
        signatures = np.zeros((len(rows), weighted.sum()))
        gains = np.zeros((len(rows), len(quantities)))
        for row in np.flatnonzero(weighted[rows]):
            error = np.zeros(weighing.problem.channels)
            error[rows[row]] = np.sqrt(weighing.variances[rows[row]])
            fit = weighing.fit_changes(error)
            signatures[row] = fit.scores[weighted] / np.sqrt(weighing.weights[weighted])
            gains[row] = fit.step[quantities] / sizes
        factor = weighing.factor
        directions = np.linalg.svd(signatures, full_matrices=False)[2][: factor.degrees_of_freedom]
        variances = np.where(weighing.undetermined, np.inf, factor.variances)[quantities]
        return cls(
            np.ones(len(rows)),
            signatures @ directions.T,
            gains,
            variances / sizes**2,
            factor.degrees_of_freedom,
        )

    @property
    def information(self) -> Floats:
        return np.einsum("ij,ij->i", self.signatures, self.signatures)

    def changed(self, row: int, variance: float) -> "Sensitivity":
        """With another variance for a row that is in use."""
        added = variance - self.variances[row]
        if added == 0:
            return self
        variances = self.variances.copy()
        variances[row] = variance
        signature, gain = self.signatures[row], self.gains[row]
        overlaps = self.signatures @ signature
        information, removed = overlaps[row], added == math.inf
        if information * self.variances[row] <= UNCHECKED:
            spread = self.spread + np.where(self._affects(gain**2), added, 0) * gain**2
            intact = self.intact and not removed
            return Sensitivity(
                variances, self.signatures, self.gains, spread, self.redundancy, intact
            )
        weight = 1 / (information + 1 / added)
        shrink = (1 - 1 / math.sqrt(1 + added * information)) / information
        return Sensitivity(
            variances,
            self.signatures - overlaps[:, None] * (shrink * signature),
            self.gains - overlaps[:, None] * (weight * gain),
            self.spread + weight * gain**2,
            self.redundancy - int(removed),
            self.intact,
        )

    def spreads_if(self, rows: Indices, variances: Floats) -> Floats:
        """The quantities' variances, had each row alone had each of its line of `variances`.

        The shapes are (rows,) and (rows, choices); the result's is (rows, choices, quantities).
        """
        now, information = self.variances[rows, None], self.information[rows, None]
        squares = self.gains[rows, None] ** 2
        with np.errstate(divide="ignore"):
            weights = 1 / (information * (information * now > UNCHECKED) + 1 / (variances - now))
        return self.spread + np.where(self._affects(squares), weights[..., None], 0) * squares

    def _affects(self, squares: Floats) -> np.ndarray:
        return squares > _UNAFFECTED * (self.spread + _UNAFFECTED)
